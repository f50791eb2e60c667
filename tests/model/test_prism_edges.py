"""Lower time bounds, and rates at the edge of what has a value. Expected values are from SciPy, or by hand."""

import numpy
import pytest
from scipy.linalg import expm

import derive

FORK = """ctmc
const double r = 2;
module m x : [0..3];
 [] x=0 -> r:(x'=1) + 1:(x'=3);
 [] x=1 -> 1:(x'=0) + 3:(x'=2);
 [] x=2 -> 1:(x'=0);
endmodule"""
Q = numpy.array([[-3, 2, 0, 1], [1, -4, 3, 0], [1, 0, -1, 0], [0, 0, 0, 0]], dtype=float)


def until(a, b, first, last):
    """By two matrix exponentials; a time of 500 stands for no end."""
    a, b = (numpy.isin(range(4), states) for states in (a, b))
    return (expm(first * Q * a[:, None])[0] * a) @ expm((last - first) * Q * (a & ~b)[:, None]) @ b


def model(folder, text):
    (folder / "m.sm").write_text(text)
    return derive.load(folder / "m.sm")


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("F>=1 x=1", until(range(4), [1], 1, 500)),
        ("F[1,2] x=1", until(range(4), [1], 1, 2)),
        ("x<2 U>=1 x=3", until([0, 1], [3], 1, 500)),
        ("x<2 U[0.5,2] x>0", until([0, 1], [1, 2, 3], 0.5, 2)),
        ("x<2 U[1,1] x=1", until([0, 1], [1], 1, 1)),
        ("x=1 U>=1 x=0", 0),
        ("G[1,2] x!=1", 1 - until(range(4), [1], 1, 2)),
        ("(F x=1)", 2 / 3),
        ("((x<2) U (x=1))", 2 / 3),
    ],
)
def test_paths(tmp_path, path, expected):
    text = f"P=? [ {path} ]"
    assert float(model(tmp_path, FORK).chain().solve(measures=text)[text]) == pytest.approx(expected, abs=1e-11)


def test_a_lower_bound_has_no_formula(tmp_path):
    with pytest.raises(derive.LimitError):
        model(tmp_path, FORK).chain().formula("P=? [ F>=1 x=1 ]")


def test_a_file_keeps_the_properties_that_are_read(run, tmp_path):
    model(tmp_path, FORK)
    (tmp_path / "m.props").write_text('P>1/3 [ F x=1 ];\n"hit": P=? [ F x=1 ];\nP=? [ F G x=1 ];\n')
    outcome = run("solve", str(tmp_path / "m.sm"), str(tmp_path / "m.props"), "--exact")
    assert (outcome.status, "2/3" in outcome.out, (outcome.out + outcome.err).count("Left out")) == (0, True, 2)


def test_a_quotient_by_zero_inside_a_rate(tmp_path):
    text = (
        "ctmc const double K=2; module m x:[0..1]; [] x=0 -> 1+1/(1+pow(K/x,2)):(x'=1); [] x=1 -> 3:(x'=0); endmodule"
    )
    chain = model(tmp_path, text).chain()
    assert str(chain.solve(measures="prob(x == 0)", exact=True)["prob(x == 0)"]) == "3/4"
    with pytest.raises(derive.InputError, match="division by zero"):
        chain.solve({"K": 0}, "prob(x == 0)")


def test_a_branch_of_rate_zero_may_leave_the_range(tmp_path):
    text = (
        "ctmc const double p=1; module m x:[0..1]; [] x=0 -> (x'=1); [] x=1 -> 2*p:(x'=0) + (1-p):(x'=x+1); endmodule"
    )
    assert str(model(tmp_path, text).chain().solve(measures="prob(x == 1)", exact=True)["prob(x == 1)"]) == "1/3"
    with pytest.raises(derive.InputError, match="outside the range"):
        model(tmp_path, text.replace("p=1", "p=0.5")).chain()
