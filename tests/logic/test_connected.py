import pytest
from flint import fmpz_mpoly_ctx

from derive.logic.signs.connected import is_connected
from derive.logic.signs.polynomials import certain_sign

a, b, c = fmpz_mpoly_ctx.get(("x", 3), "lex").gens()


@pytest.mark.parametrize(
    "polynomials", [[a * b - c * (a + b)], [1 - a, a * b - c], [a * b - a - b - c], [3 * a - 1, 1 - a]]
)
def test_stable_regions_are_connected(polynomials):
    assert is_connected(polynomials)


@pytest.mark.parametrize(
    "polynomials", [[(a - b) ** 2], [(a - 1) * (b - 1)], [(a - 1) * (a - 2), b - c], [(a - b) ** 2 - c]]
)
def test_regions_in_two_parts_are_not(polynomials):
    assert not is_connected(polynomials)


def test_a_discriminant_is_positive_and_a_square_is_not():
    assert certain_sign((a + 2 * b + c) ** 2 - 8 * a * b, []) == 1
    assert certain_sign((a + b + 6) ** 2 - 4 * a * b, []) == 1
    assert certain_sign(c * (a - b) ** 2 + c**2 * (a - 2 * b) ** 2 * (a - b) ** 2, []) is None
