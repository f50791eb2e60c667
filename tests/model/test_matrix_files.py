"""Rate matrices as models. A unit that fails at rate 1/2 and is mended at rate 3/2 is up for 3/4 of the time."""

from fractions import Fraction
from types import SimpleNamespace

import numpy
import openpyxl
import pytest
import scipy.io
import scipy.sparse

import derive

Q = [[-0.5, 0.5], [1.5, -1.5]]


def value(model, measure, **settings):
    return str(derive.load(model).chain().solve(settings, measure, exact=True)[measure])


def written(folder, text, name="q.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("text", "up"),
    [
        ("-0.5,0.5\n1.5,-1.5\n", "0"),
        ("−0,5;0,5\n1,5;−1,5\n", "0"),
        ("-0.5  0.5\n 1.5 -1.5\n", "0"),
        (",0.5\n1.5,\n", "0"),
        ("up,down\n-0.5,0.5\n1.5,-1.5\n", "up"),
        ("up,-0.5,0.5\ndown,1.5,-1.5\n", "up"),
        ("up,down\nup,-0.5,0.5\ndown,1.5,-1.5\n", "up"),
        ("Rates per hour,,\nfrom,down,up\nup,1/2,-1/2\ndown,-3/2,3/2\n", "up"),
        (",1,2\n1,-0.5,0.5\n2,1.5,-1.5\n", "1"),
        (",State 1,State 2\nState 1,0,0.5\nState 2,1.5,0\n", "State_1"),
        (',"1, 2","0, 3"\n"1, 2",-0.5,0.5\n"0, 3",1.5,-1.5\n', "s_1_2"),
    ],
)
def test_delimited_text(tmp_path, text, up):
    assert value(written(tmp_path, text), f"prob(state == {up})") == "3/4"


def test_symbols_are_parameters(tmp_path):
    assert value(written(tmp_path, "-a,a\n3*a,-3*a\n"), "prob(state == 0)", a=7) == "3/4"


def test_binary_files(tmp_path):
    numpy.save(tmp_path / "q.npy", Q)
    scipy.io.savemat(tmp_path / "q.mat", {"Q": scipy.sparse.csc_matrix(Q), "n": 2})
    scipy.io.savemat(tmp_path / "two.mat", {"P": numpy.eye(2), "Q": Q})
    scipy.io.mmwrite(tmp_path / "q.mtx", numpy.array(Q))
    book = openpyxl.Workbook()
    for row in [[], [None, None, 0, 1], [None, 0, *Q[0]], [None, 1, *Q[1]]]:
        book.active.append(row)
    book.save(tmp_path / "q.xlsx")
    for name in ("q.npy", "q.mat", "two.mat:Q", "q.mtx", "q.xlsx", "q.xlsx:Sheet"):
        assert value(tmp_path / name, "prob(state == 0)") == "3/4"
    with pytest.raises(derive.InputError, match="matrices P, Q"):
        derive.load(tmp_path / "two.mat")
    numpy.save(tmp_path / "objects.npy", numpy.array(Q, dtype=object))
    with pytest.raises(derive.InputError, match="pickled"):
        derive.load(tmp_path / "objects.npy")


def test_an_export_is_read_back_with_its_variables(tmp_path):
    derive.load("mmck").export("mtx", None, {"c": 1, "K": 2, "lambda": 1, "mu": 2}, out=tmp_path / "q.mtx")
    assert value(tmp_path / "q.mtx", "mean(n)") == "4/7"  # the weights are 4, 2, 1


def test_a_data_frame():
    frame = SimpleNamespace(index=["up", "down"], columns=["down", "up"], to_numpy=lambda: numpy.fliplr(Q))
    assert value(frame, "prob(state == up)") == "3/4"


@pytest.mark.slow
def test_a_chain_of_sympy():
    import sympy.stats

    chain = sympy.stats.ContinuousMarkovChain("C", ["up", "down"], sympy.Matrix([[-1, 1], [3, -3]]))
    assert value(chain, "prob(state == up)") == "3/4"


def test_a_rounded_diagonal_is_recomputed(tmp_path):
    chain = derive.load(written(tmp_path, "-0.666667,0.333333,0.333333\n1,-1,0\n1,0,-1\n")).chain()
    solution = chain.solve(measures="prob(state == 0)", exact=True)
    assert str(solution["prob(state == 0)"]) == str(1 / Fraction("1.666666"))
    assert any("recomputed" in note for note in solution.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.9,0.1\n0.5,0.5\n", "discrete-time"),
        ("-0.3,0.1,0.1\n1,-1,0\n1,0,-1\n", "leak"),
        ("-1.001,1\n1,-1\n", "leak"),
        ("-1,2\n1,-2\n", "transpose"),
        (",a,b\na,0,1\nc,1,0\n", "names"),
        (",1,2\n1,,3\n2,3,\n", "names or rates"),
        ("-1,234;1,234\n1;-1\n", "thousands"),
        ("-1,1,0\n1,-1\n0,0,0\n", "2 cells"),
    ],
)
def test_what_is_no_generator_is_refused(tmp_path, text, cause):
    with pytest.raises(derive.InputError, match=cause):
        derive.load(written(tmp_path, text))
