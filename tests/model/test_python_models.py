"""Models built in Python: from SymPy expressions, and from generator matrices."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from sympy import Eq, Function, Min, Piecewise, Rational

import derive

n, K = sympy.symbols("n K", integer=True)
a, b = sympy.symbols("a b", positive=True)


def queue(arrival=a, **more):
    transitions = {
        "arrival": {"when": n < K, "to": {n: n + 1}, "rate": arrival},
        "service": {"when": n > 0, "to": {n: n - 1}, "rate": Min(n, 2) * b},
    }
    tables = {"sizes": {K: 3}, "parameters": {a: 1, b: 0.5}, "state": {n: (0, K)}, "transitions": transitions}
    return derive.Model(**tables | more)


def test_a_model_from_sympy_answers_in_the_users_symbols():
    chain = queue(measures={"empty": Function("prob")(Eq(n, 0))}).chain({K: 2})
    assert chain.generator == sympy.Matrix([[-a, a, 0], [b, -a - b, a], [0, 2 * b, -2 * b]])
    assert sympy.simplify(chain.formula("empty").expr - 1 / (1 + a / b + a**2 / (2 * b**2))) == 0
    assert chain.solve({a: Rational(1, 2)}, exact=True)["empty"] == Rational(2, 5)


def test_piecewise_rates_floats_and_ranges():
    chain = queue(Piecewise((0.1 * a, n < 1), (a / 3, True)), state={n: range(4)}).chain()
    assert [chain.generator[k, k + 1] for k in range(3)] == [a / 10, a / 3, a / 3]


def test_a_greek_symbol_is_the_same_name_and_stays_the_users():
    rate = sympy.Symbol("λ", positive=True)
    chain = queue(rate, parameters={rate: 1, b: 1}).chain(K=1)
    assert sympy.simplify(chain.formula("mean(n)").expr - rate / (rate + b)) == 0
    assert [chain.solve({key: 3}, exact=True)["mean(n)"] for key in (rate, "lambda", "λ")] == [Rational(3, 4)] * 3


def test_a_model_can_be_pickled():
    assert pickle.loads(pickle.dumps(queue())).chain().generator == queue().chain().generator


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"arrival": sympy.tan(a)}, "SymPy's tan is not in the expression language"),
        ({"arrival": sympy.Symbol("c")}, "transitions.arrival.rate: unknown name 'c'"),
        ({"arrival": Piecewise((a, n < 1))}, "a last piece"),
        ({"arrival": lambda state: 1}, "expected a number or an expression"),
        ({"arrival": 1j}, "expected a number or an expression"),
        ({"transitions": {"t": {"when": n == 0, "to": {}, "rate": 1}}}, "sympy.Eq"),
        ({"transitions": [1]}, "expected a table"),
        ({"parameters": {a: -1, b: 1}}, "cannot be negative"),
        ({"parameters": {a: float("nan"), b: 1}}, "not a number"),
        ({"parameters": {1: 1}}, "expected a name"),
        ({"parameters": {sympy.Symbol(r"\hat{\lambda}"): 1}}, "cannot be a name"),
        ({"size": {}}, "did you mean 'sizes'"),
    ],
)
def test_mistakes_in_python(more, message):
    with pytest.raises(derive.InputError, match=message):
        queue(**more)


# In doubles, these rows do not sum to zero.
DECIMALS = [[-0.3, 0.1, 0.2], [0.1, -0.3, 0.2], [0.1, 0.2, -0.3]]


@pytest.mark.parametrize(
    "make",
    [
        list,
        np.array,
        sympy.Matrix,
        sympy.SparseMatrix,
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        scipy.sparse.dok_array,
        lambda rows: np.array(rows, dtype=np.float32),
        lambda rows: np.rint(10 * np.array(rows)).astype(int),
        lambda rows: np.array(rows) - np.diag(np.diag(rows)),
        lambda rows: [[Fraction(str(x)) for x in row] for row in rows],
        lambda rows: [[str(x) for x in row] for row in rows],
    ],
)
def test_a_generator_of_any_kind(make):
    solution = derive.Model.from_generator(make(DECIMALS)).chain().solve(exact=True)
    assert list(solution.distribution.values()) == [Rational(1, 4), Rational(7, 20), Rational(2, 5)]


def test_a_symbolic_generator_with_named_states():
    matrix = sympy.Matrix([[-2 * a, 2 * a, 0], [b, -a - b, a], [0, 0, 0]])
    model = derive.Model.from_generator(matrix, {b: 1}, states=["two", "one", "none"], initial="one")
    assert model.parameters == {"b": 1, "a": None}
    assert sympy.simplify(model.chain().formula("time_to(state == none)").expr - (2 * a + b) / (2 * a**2)) == 0


@pytest.mark.parametrize(
    ("matrix", "more", "message"),
    [
        ([[-1, 2], [1, -2]], {}, "row 0 of the generator sums to 1, not to 0.*transpose"),
        (sympy.Matrix([[-a, b], [b, -b]]), {}, "row 0 of the generator sums to"),
        ([[0.5, 0.5], [0.2, 0.8]], {}, "sums to 1"),
        ([[1, -1], [1, -1]], {}, r"generator\[0, 1\]: the rate -1 is negative"),
        ([[0, 1, 2], [1, 0, 2]], {}, "2 by 3"),
        ([[0, 1], [1]], {}, "square"),
        (np.zeros((2, 2, 2)), {}, "square"),
        ([], {}, "square"),
        (3, {}, "square"),
        (np.array([[0, np.nan], [1, 0]]), {}, r"generator\[0, 1\]"),
        (np.array([[0, np.inf], [1, 0]]), {}, r"generator\[0, 1\].*infinite"),
        ([[0, 1], [1, 0]], {"states": ["up"]}, "2 rows, but 1 states"),
        ([[0, 1], [1, 0]], {"states": ["up", "up"]}, "listed twice"),
        ([[0, 1], [1, 0]], {"initial": 2}, "not among the rows"),
        ([[0, 1], [1, 0]], {"initial": 0.5}, "the number of a row"),
        ([[0, 1], [1, 0]], {"initial": [1, 0, 0]}, "the initial vector has 3 entries"),
    ],
)
def test_bad_generators(matrix, more, message):
    with pytest.raises(derive.InputError, match=message):
        derive.Model.from_generator(matrix, **more)


def test_symbols_named_in_latex_come_back_as_they_were():
    a, b = sympy.symbols(r"\lambda \mu_{12}", positive=True)
    chain = derive.Model.from_generator(sympy.Matrix([[-a, a], [b, -b]])).chain()
    assert chain.formula("prob(state == 0)", rational=True).expr == b / (a + b)
    assert chain.solve({a: 1, "mu_12": 3}, exact=True)["prob(state == 0)"] == sympy.Rational(3, 4)


def test_an_indexed_rate_asks_for_its_list():
    rates = sympy.IndexedBase("r")
    with pytest.raises(derive.InputError, match=r"generator\[0, 1\]: r\[1\] needs its list"):
        derive.Model.from_generator(sympy.Matrix([[0, rates[1]], [rates[2], 0]]))
