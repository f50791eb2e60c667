import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import derive
from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.language.evaluate import Evaluator
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.logic import Region, intervals, split, vanishes

TERMS = ["a", "b", "n", "a + b", "2*n", "a - n", "3", "0", "a*b", "min(a, n)", "max(b, 1)", "abs(a - b)"]
TERMS += ["floor(n/2)", "ceil(a/3)", "mod(n, 3)", "floor((n - 1)/(a + 1))", "(a if n > b else 2)", "n/(a + 1)"]
terms = st.sampled_from(TERMS)
comparisons = st.tuples(terms, st.sampled_from(["<", "<=", "==", "!=", ">", ">="]), terms).map(" ".join)
conditions = st.one_of(comparisons, st.tuples(comparisons, st.sampled_from(["and", "or"]), comparisons).map(" ".join))
BASE = Region("abn", facts=[parse("a >= 0")])
POINTS = [dict(zip("abn", p)) for p in itertools.product(range(4), range(-1, 4), range(-2, 6))]


def value(expr, point):
    return Evaluator(point)(expr)


@given(st.lists(conditions, min_size=1, max_size=3), conditions, terms)
def test_what_a_region_says_holds_at_each_of_its_points(facts, question, term):
    region, question, term = BASE.where(*map(parse, facts)), parse(question), parse(term)
    points = [p for p in POINTS if all(value(fact, p) for fact in region.facts)]
    assert not (points and region.is_empty)
    answer, simple = region.decide(question), region.simplify(term)
    for point in points:
        assert answer in (None, bool(value(question, point)))
        assert value(simple, point) == value(term, point)
    short = BASE.essential(region.facts)
    assert [p for p in POINTS if value(short, p)] == points


@given(conditions, terms, terms)
def test_the_intervals_of_a_case_tile_the_range(condition, then, otherwise):
    expr = parse(f"({then}) if {condition} else ({otherwise})")
    leaves = intervals(BASE, "n", parse("0"), parse("a + 2"), [expr])
    for sizes in ({"a": a, "b": b} for a in range(4) for b in range(-1, 4)):
        (leaf,) = [leaf for leaf in leaves if value(leaf.condition, sizes)]
        found = [
            (n, value(piece.values[0], {**sizes, "n": n}))
            for piece in leaf.value
            for n in range(value(piece.first.expr, sizes), value(piece.end, sizes) + 1)
        ]
        assert found == [(n, value(expr, {**sizes, "n": n})) for n in range(sizes["a"] + 3)]


@pytest.mark.parametrize(
    ("facts", "consequence"),
    [
        ("2*a >= 1", "a >= 1"),
        ("a >= 1 and b >= 1", "a*b >= a"),
        ("1 <= n <= a", "floor((n - 1)/a) == 0"),
        ("a >= 1 and n <= a*b", "floor((n - 1)/a) < b"),
        ("a != 0", "a > 0"),
        ("x < y and a >= 1", "x/(a*y) < 1"),
    ],
)
def test_it_sees(facts, consequence):
    assert Region("abn", "xy", [parse("a >= 0"), parse(facts)]).implies(parse(consequence))


def test_a_real_is_not_rounded_as_a_whole_number_is():
    assert not Region((), "x", [parse("2*x >= 1")]).implies(parse("x >= 1"))


def test_split_leaves_no_branches():
    leaves = split(BASE, [parse("min(a, n) + max(a, n)")])
    assert [to_text(leaf.value[0]) for leaf in leaves] == ["a + n", "a + n"]
    assert vanishes(BASE, parse("min(a, n) + max(a, n) - a - n"))
    assert not vanishes(BASE, parse("min(a, n) - a"))


def test_the_admitted_region_has_the_assumptions_and_the_ranges():
    region = admitted(derive.load("mmck")._definition, states=True)
    assert region.implies(parse("K >= 1 and 0 <= n <= K and lambda > 0"))
    assert region.decide(parse("n <= c")) is None


def test_polynomials_print_as_they_are_written():
    assert [repr(Polynomial.of(parse(text))) for text in ("1 - c + K", "-p + 1", "mu*c")] == [
        "K - c + 1",
        "1 - p",
        "c*mu",
    ]


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ("mean(n) < inf", None),
        ("sum(1/k, k, 1, inf) < inf", None),
        ("sum(1/k, k, 1, inf) + a >= inf", None),
        ("time_to(n == 0) < time_to(n == 0) + 1", None),
        ("total(n) + 1 == total(n)", None),
        ("inf + b*inf > 0", None),
        ("total(n) <= inf", True),
        ("prob(n == 0) < inf", True),
        ("-inf < a < inf + 1", True),
        ("a == inf", False),
    ],
)
def test_what_may_be_infinite_is_not_taken_for_a_number(question, answer):
    assert BASE.decide(parse(question)) is answer


def test_an_empty_sum_keeps_its_value():
    assert value(BASE.simplify(parse("sum(1/a, k, 1, a)")), {"a": 0}) == 0
    assert to_text(BASE.simplify(parse("sum(b, k, 1, a)"))) == "a*b"


def test_a_quotient_does_not_cancel_where_it_has_no_value():
    assert BASE.decide(parse("a/a == 1")) is None and not BASE.has_value(parse("a/a"))
    assert BASE.has_value(parse("1/a if a > 0 else 1/(a + 1)"))


def test_a_derivative_looks_past_the_edge_of_the_region():
    kink = parse("diff(min(x, y), x)")  # from the right it is 0 at x = y, and not 1
    assert Region((), "xy", [parse("x <= y")]).simplify(kink) == kink


def test_factors_with_long_coefficients():
    _, factors = Polynomial.of(parse("(a + 10^12)*(a + 1)")).factors()
    assert sorted(factor.offset for factor, _ in factors) == [1, 10**12]
