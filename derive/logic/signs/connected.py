"""Whether the points with positive coordinates at which some polynomials are positive form one connected set.

Take the polynomials as functions of one variable x. If the coefficients of each go from positive to negative at most
once, then by Descartes' rule each is positive on an interval that starts at 0, or nowhere. So the fibres along x are
intervals, and the set, which is open, is connected if its shadow on the other variables is. The same goes for 1/x.
"""

from collections.abc import Sequence

from flint import fmpz_mpoly

from derive import limits
from derive.logic.signs.polynomials import certain_sign, coefficients


def is_connected(polynomials: Sequence[fmpz_mpoly]) -> bool:
    """False if it is not shown."""
    limits.checkpoint()
    doubtful = [p for p in polynomials if certain_sign(p, ()) != 1]
    if all(p.total_degree() <= 1 for p in doubtful):
        return True
    used = sorted({position for p in doubtful for position, degree in enumerate(p.degrees()) if degree > 0})
    shadows = (_shadow(doubtful, position, direction) for position in used for direction in (1, -1))
    return any(shadow is not None and is_connected(shadow) for shadow in shadows)


def _shadow(polynomials: Sequence[fmpz_mpoly], position: int, direction: int) -> list[fmpz_mpoly] | None:
    """What is positive exactly where a fibre is not empty; None unless the fibres are seen to be intervals."""
    shadow = [p for p in polynomials if p.degrees()[position] <= 0]
    known = [(p, 1) for p in shadow]
    for polynomial in polynomials:
        if polynomial.degrees()[position] > 0:
            parts = [part for part in coefficients(polynomial, position)[::direction] if not part.is_zero()]
            signs = [certain_sign(part, known) for part in parts]
            turn = next((k for k, sign in enumerate(signs) if sign != 1), len(signs))
            if signs[0] == -1 or any(sign != -1 for sign in signs[turn + 1 :]):
                return None
            if turn == 0:
                shadow.append(parts[0])
    return shadow
