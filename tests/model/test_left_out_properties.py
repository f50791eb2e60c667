"""One exponential step at the rate 1, which has been taken by the time t with the probability 1 - exp(-t)."""

import math

import pytest

import derive


def test_python_says_what_is_left_out_and_a_lower_bound_may_be_a_constant(tmp_path):
    (tmp_path / "m.sm").write_text("ctmc const int K = 2; module m x : [0..1]; [] x=0 -> 1:(x'=1); endmodule")
    (tmp_path / "m.props").write_text('const double T = 0.5;\n"late": P=? [ F>=K*T x=0 ];\n"next": P=? [ X x=1 ];\n')
    solution = derive.load(tmp_path / "m.sm").chain().solve({}, str(tmp_path / "m.props"))
    assert float(solution["late"]) == pytest.approx(math.exp(-1), rel=1e-14)
    assert any("Left out" in note and "next" in note for note in solution.notes)
    swept = derive.load(tmp_path / "m.sm").sweep(str(tmp_path / "m.props"), {"K": [1, 2]})
    assert sum("Left out" in note and "next" in note for note in swept.notes) == 1
