"""Product forms, cycles, transforms, schemes and readable forms, each against the exact solver or SymPy."""

import itertools
import math
from fractions import Fraction

import pytest
import sympy
from chains import MEASURES, from_edges, random_chains
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
from derive.language.evaluate import Evaluator
from derive.language.parser import parse

POINT = {"a": Fraction(2, 7), "b": Fraction(5, 3), "c": Fraction(11, 13)}
a, b, s = sympy.symbols("a b s")


def exact(chain, measure, point):
    value = chain.solve(point, measure, exact=True)[measure]
    return math.inf if value == math.inf else Fraction(int(value.numerator), int(value.denominator))


def value_of(text, where, point):
    values = dict(point)
    for name, part in where.items():
        values[name] = Evaluator(values)(parse(part))
    return Evaluator(values)(parse(text))


def assert_formula(chain, measure, point):
    found, expected = chain.formula(measure).to_json(), exact(chain, measure, point)
    assert value_of(found["formula"], {}, point) == expected
    assert value_of(found.get("short", found["formula"]), found.get("where", {}), point) == expected
    return found


@settings(max_examples=40)
@given(random_chains(), st.sampled_from(list(MEASURES)))
def test_the_readable_form_and_the_scheme_have_the_exact_value(chain, measure):
    assert_formula(chain, measure, POINT)
    scheme = chain.scheme(measure, {"c": POINT["c"]})
    assert value_of(scheme.text, scheme.steps, POINT) == exact(chain, measure, POINT)


def loss_system(guard):
    moves = {
        "x": {"when": guard.format(i="i + 1", j="j"), "to": {"i": "i + 1"}, "rate": "a"},
        "y": {"when": guard.format(i="i", j="j + 1"), "to": {"j": "j + 1"}, "rate": "b"},
        "u": {"to": {"i": "i - 1"}, "rate": "i*c"},
        "v": {"to": {"j": "j - 1"}, "rate": "2*j*c"},
    }
    return derive.Model(state={"i": "0..4", "j": "0..4"}, parameters=dict.fromkeys("abc", 1), transitions=moves).chain()


def test_a_loss_system_has_the_truncated_poisson_product():
    chain = loss_system("{i} + 2*({j}) <= 4")
    verdict = chain.reversibility().to_json()
    assert verdict["where"] == {"rho_1": "a/c", "rho_2": "b/c"}
    assert (verdict["factors"]["i=3"], verdict["factors"]["j=2"]) == ("rho_1^3/6", "rho_2^2/8")
    assert value_of(verdict["formula"], {}, POINT) == 1 / exact(chain, "prob(i + j == 0)", POINT)
    for measure in ("mean(a*i + j - 1)", "flow(x)/flow(y)", "1 - prob(i == 4)"):
        assert assert_formula(chain, measure, POINT)["kind"] == "product form"


def test_independent_parts_cancel():
    found = assert_formula(loss_system("{i} <= 1 and {j} <= 2"), "prob(i == 1)", POINT)
    assert found["short"] == "rho_1/(1 + rho_1)"


def test_many_ratios_give_named_weights():
    chain = derive.load("mixed-spares").chain(S=8, T=12)
    assert "w_2" in assert_formula(chain, "En", chain._values({}))["where"]["w_3"]


@settings(max_examples=30)
@given(st.lists(st.sampled_from(["a", "b", "2*a", "a", "b"]), min_size=10, max_size=10))
def test_kolmogorovs_verdict_is_detailed_balance(rates):
    pairs = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    rates = rates if rates[0] == "b" else [rates[j] for pair in pairs for j in pair[::-1]]  # by target: reversible
    edges = [(*edge, rate) for edge, rate in zip((e for pair in pairs for e in (pair, pair[::-1])), rates)]
    chain = from_edges(edges, {"a": 1, "b": 1}).chain()
    point, verdict = {"a": POINT["a"], "b": POINT["b"]}, chain.reversibility()
    q = {(i, j): Evaluator(point)(parse(rate)) for i, j, rate in edges}
    p = [exact(chain, f"prob(s == {i})", point) for i in range(4)]
    assert verdict.reversible == all(p[i] * q[i, j] == p[j] * q[j, i] for i, j in q)
    if not verdict:
        states = [state.s for state in [*verdict.cycle, verdict.cycle[0]]]
        products = [math.prod(q[edge] for edge in itertools.pairwise(way)) for way in (states, states[::-1])]
        assert value_of(verdict.text, {}, point) == products[0] - products[1] != 0


def test_products_that_only_look_different_are_not_called_different():
    edges = [(0, 1, "exp(a)"), (1, 2, "exp(a)"), (2, 0, 1), (1, 0, "exp(2*a)"), (2, 1, 1), (0, 2, 1)]
    with pytest.raises(derive.LimitError, match="undecided"):
        from_edges(edges, {"a": 1}).chain().reversibility()


def test_the_cycle_of_a_vacation(run):
    found = run("formula", "single-vacation", "--reversible", "--json").json
    assert (found["reversible"], found["backward"], len(found["cycle"])) == (False, "0", 3)


@settings(max_examples=15)
@given(random_chains())
def test_transforms_are_the_resolvent(chain):
    """The variable is s_1, as these chains have a state variable s."""
    point = {name: sympy.Rational(value) for name, value in POINT.items()}
    q, x = sympy.Matrix(chain.generator.subs(point)), sympy.Rational(3, 5)
    values = [state.s for state in chain.states]

    def resolvent(stop):
        stopped = sympy.diag(*(int(v != stop) for v in values)) * q
        return dict(zip(values, (x * sympy.eye(len(values)) - stopped).inv()[values.index(0), :]))

    free, until = resolvent(None), resolvent(2)
    expected = {
        "m": sum(p * (v * point["a"] + 1) for v, p in free.items()),
        "1 - 2*r": 1 / x - 2 * until.get(2, 0),
        "total(s, s == 2)": sum(p * v for v, p in until.items() if v != 2) / x,
    }
    for measure, value in expected.items():
        assert value_of(chain.laplace(measure).text, {}, POINT | {"s_1": Fraction(3, 5)}) == value


def test_the_transform_of_reliability_at_zero_is_the_mean_time_to_failure():
    chain = derive.load("working-vacation").chain(M=2, S=1, m=1, T=1)
    point = derive.load("working-vacation").parameters
    found = chain.laplace("reliability").to_json()
    assert value_of(found["formula"], {}, point | {"s": 0}) == exact(chain, "MTTF", point)
    with pytest.raises(derive.LimitError, match="not linear"):
        chain.laplace("EN^2")


class Listing(Evaluator):
    """Runs a scheme as it is printed, loops and all."""

    def special(self, expr):
        return self.values[expr.name, *map(self, expr.args)]


@pytest.mark.parametrize("measure", ["EW", "MTTF"])
def test_a_scheme_runs_as_printed_and_stays_short(measure):
    chain = derive.load("single-vacation").chain(M=40, S=20, R=12, V=3)
    lines = chain.scheme(measure).listing()
    values = derive.load("single-vacation").parameters | {"away": 0, "present": 1}
    for k, line in enumerate(lines):
        levels, body = [None], [] if line.startswith(" ") else [line]
        if line.startswith("for"):
            first, last = int(line.split()[3]), int(line.split()[-1][:-1])
            levels = range(first, last + 1) if first < last else range(first, last - 1, -1)
            body = list(itertools.takewhile(lambda text: text.startswith(" "), lines[k + 1 :]))
        for n, text in itertools.product(levels, body):
            values["n"] = n
            left, right = map(parse, text.split(" = "))
            read = Listing(values)
            values[(left.name, *map(read, left.args)) if left.args else left.name] = read(right)
    assert values[measure] == exact(chain, measure, {})
    assert len(lines) < 90


def test_what_is_too_large_or_has_no_form_names_what_is_available(run):
    large = run("formula", "single-vacation", "AV", "--max", "terms=2000")
    timed = run("formula", "mmck", "at(L, 1)", "--scheme")
    assert (large.status, "--scheme" in large.err, timed.status, "its formula" in timed.err) == (3, True, 3, True)
