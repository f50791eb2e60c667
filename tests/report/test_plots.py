from xml.etree import ElementTree

import numpy as np
import pytest

import derive
from derive.errors import InputError
from derive.report import plots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def field():
    """M/M/1/1, which blocks with probability lambda/(lambda + mu)."""
    over = {"lambda": "1..8:8", "mu": "1..7:7"}
    return derive.load("mmck").sweep(
        "blocking", over, {"c": 1, "K": 1}, subject_to="lambda >= mu + 2", minimize="blocking"
    )


def test_a_family_of_curves_has_the_values(field):
    (axes,) = field.plot("lines").axes
    for mu, line in enumerate(axes.lines[:7], 1):
        x = np.arange(1, 9)
        assert line.get_label() == rf"$\mu = {mu}$"
        np.testing.assert_allclose(line.get_xydata(), np.c_[x, x / (x + mu)], rtol=1e-11)
    assert axes.lines[-1].get_xydata().tolist() == [[8, pytest.approx(8 / 14, rel=1e-11)]]


def test_bars_have_the_values(field):
    heights = [bar.get_height() for bar in field.plot("bars").axes[0].containers[2]]
    np.testing.assert_allclose(heights, [x / (x + 3) for x in range(1, 9)], rtol=1e-11)


def test_a_contour_hatches_what_is_infeasible_and_marks_the_best(field):
    axes = field.plot().axes[0]
    (hatched,) = (c.get_paths()[0] for c in axes.collections if getattr(c, "hatches", None) == ["////"])
    assert hatched.contains_point((2, 5))
    assert not hatched.contains_point((7, 2))
    assert axes.lines[-1].get_xydata().tolist() == [[8, 6]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "suffix", "start"),
    [("surface", ".png", b"\x89PNG"), ("contour", ".pdf", b"%PDF"), ("lines", ".svg", b"<?xml")],
)
def test_files_are_the_same_each_time(field, kind, suffix, start):
    first, second = (plots.render(field.plot(kind, log="x"), suffix) for _ in range(2))
    assert first.startswith(start)
    assert first == second


def test_a_title_is_not_read_as_mathematics(field):
    ElementTree.fromstring(plots.render(field.plot("lines", title=r"From $5 to $\nonsense{ <b> 队"), ".svg"))


def test_what_cannot_be_drawn_is_said():
    line = derive.load("mmck").sweep("0 - L", {"K": "3..5"})
    for options, message in [
        ({"kind": "contour"}, "two axes"),
        ({"log": "y"}, "no positive"),
        ({"log": "q"}, "letters"),
    ]:
        with pytest.raises(InputError, match=message):
            line.plot(**options)


def test_a_two_way_table(tmp_path):
    sweep = derive.load("mmck").sweep(
        "blocking", {"K": "1..2", "c": "1..K"}, {"lambda": 1}, exact=True, subject_to="c < 2", minimize="blocking"
    )
    sweep.save(tmp_path / "table.md")
    assert (tmp_path / "table.md").read_text("utf-8").splitlines()[2:] == [
        "| $K$ | $c = 1$ | $c = 2$ |",
        "| --: | --: | --: |",
        "| $1$ | $1/2$ | – |",
        r"| $2$ | $\mathbf{1/3}$ | $1/5{}^{\dagger}$ |",
    ]
