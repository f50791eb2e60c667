"""A unit goes up -> worn -> down and back, at 1, 2 and 2, 3. Across the cuts, the weights are 6, 3 and 2."""

from fractions import Fraction

import pytest

import derive


def share_up(path, text):
    path.write_text(text)
    return Fraction(str(derive.load(path).chain().solve({}, "prob(state == up)", exact=True)["prob(state == up)"]))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate\nup,worn,1\nworn,up,2\nworn,down,2\ndown,worn,3\n",
        "to\\from,up,worn,down\nup,,2,\nworn,1,,3\ndown,,2,\n",
        "from\\to,up,worn,down\nup,,1,\nworn,2,,2\ndown,,3,\n",
    ],
)
def test_the_headings_give_the_direction(tmp_path, text):
    assert share_up(tmp_path / "rates.csv", text) == Fraction(6, 11)


def test_a_rate_that_comes_twice_is_refused(tmp_path):
    with pytest.raises(derive.InputError, match="twice"):
        share_up(tmp_path / "rates.csv", "from,to,rate\nup,down,1\ndown,up,2\nup,down,1\n")
