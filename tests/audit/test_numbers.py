"""Printed numbers, tables and optima. In M/M/1/2 with rho = 1/2 the distribution is (4, 2, 1)/7."""

import itertools
from fractions import Fraction
from types import SimpleNamespace

import pytest

import derive
from derive.audit.printed_numbers import read_number

MMCK = derive.load("mmck")
SMALL = {"c": 1, "K": 2, "lambda": 1, "mu": 2}


def reading(measure, printed, **keys):
    return MMCK.check(printed={measure: printed}, set=SMALL, **keys)[0].evidence["numbers"][0]


@pytest.mark.parametrize(
    ("measure", "printed", "status", "right", "cause"),
    [
        ("blocking", "0.14286", "rounded", "0.14286", None),
        ("blocking", "0.14285", "truncated", "0.14286", None),
        ("-blocking", "−0.14285", "truncated", "-0.14286", None),
        ("blocking", "14.3%", "rounded", "14.3%", None),
        ("blocking", "1/7", "exact", "1/7", None),
        ("blocking", "1/8", "wrong", "1/7", ""),
        ("blocking", "0.1430", "wrong", "0.1429", ""),
        ("blocking", "1.42857", "wrong", "0.142857", "a shifted decimal point"),
        ("blocking", "0.142357", "wrong", "0.142857", "one wrong digit"),
        ("blocking", "0.148257", "wrong", "0.142857", "two digits swapped"),
        ("blocking", "-0.1429", "wrong", "0.1429", "a wrong sign"),
        ("blocking", "0.14857", "wrong", "0.14286", "a digit left out"),
        ("blocking + 0.00161", "0.145", "wrong", "0.144", "rounded twice"),
        ("7*blocking/8", "0.12", "rounded", "0.12", None),  # a tie goes either way
        ("7*blocking/8", "0.13", "rounded", "0.13", None),
        ("7*blocking/8 - 1e-60", "0.13", "wrong", "0.12", "rounded twice"),
        ("7*blocking/2", "0.49", "wrong", "0.50", ""),  # an exact value is not cut below itself
        ("7*blocking/2 - 1e-60", "0.49", "truncated", "0.50", None),
        ("7*blocking - 1", "0.000", "exact", "0.000", None),
        ("blocking^30", "4.44×10⁻²⁶", "rounded", "4.44e-26", None),
        ("time_to(n > 5)", "∞", "exact", "inf", None),
        ("time_to(n > 5)", "12.5", "wrong", "inf", ""),
        ("states", "3", "exact", "3", None),
        ("sum(n*P(n), n, 0, 2)", "0.571", "rounded", "0.571", None),
    ],
)
def test_one_number(measure, printed, status, right, cause):
    found = reading(measure, printed)
    assert (found["status"], found["right"], found.get("cause")) == (status, right, cause)


@pytest.mark.parametrize(
    ("measure", "printed", "words"),
    [
        ("945.7*blocking", "3.75e4", "should be 1.35e2 (135.10000): 278 times too large"),
        ("25.2e-9*blocking", "1e-6", "should be 3.6e-9 (3.60000e-9): 278 times too large"),
        ("25.2e-9*blocking", "0.001", "should be 0.0000000036 (3.60000e-9): 278,000 times too large"),
        ("945.7*blocking", "0.05", "should be 135.10 (135.100): 2,700 times too small"),
        ("945.7*blocking", "-4e-3", "should be 1.4e2 (135.100): 33,800 times too small, and of the wrong sign"),
        ("945.7*blocking", "1.45e2", "should be 1.35e2 (135.10000): 10 units too high"),
    ],
)
def test_a_correction_has_digits_and_names_the_factor(measure, printed, words):
    assert words in MMCK.check(printed={measure: printed}, set=SMALL)[0].summary


@pytest.mark.parametrize(
    ("measure", "printed", "status", "right"),
    [
        ("P(0)", "0.88", "rounded", "0.88"),
        ("P(0)", "0.87", "truncated", "0.88"),
        ("P(0)", "0.85", "wrong", "0.88"),
        ("P(1)", "0.12", "rounded", "0.12"),
        ("P(1)", "0.13", "wrong", "0.12"),
        ("P(1)", "0.1249", "truncated", "0.1250"),
    ],
)
def test_next_to_a_tie(measure, printed, status, right):
    """P(1) at the time t is (1 - exp(-8t))/8, so at t = 100 it lacks 5e-349 of 0.125."""
    found = MMCK.check(printed={measure: printed}, time=100, set={"c": 1, "K": 1, "lambda": 1, "mu": 7})[0]
    assert [(x["status"], x["right"]) for x in found.evidence["numbers"]] == [(status, right)]


def test_a_measure_without_a_value_is_undecided():
    assert MMCK.check(printed={"W": "1.0"}, set={"lambda": 0}).verdict == "undecided"


def test_a_time():
    # With K = 1, P(1) at time t is (1 - exp(-3t))/3.
    table = "time \\ K\t1\n0\t0.00000\n0,5\t0,25896\ninf\t0,33333"
    assert MMCK.check(table=table, measure="P(1)", set=SMALL)
    assert MMCK.check(printed={"P(1)": "0.25896"}, time=0.6, set=SMALL | {"K": 1}).verdict == "refuted"


def test_real_errors_come_before_slips():
    found = MMCK.check(table="K, P0, blocking\n1, 0.66668, 0.33333\n2, 0.57143, 0.24286", set=SMALL)[0]
    assert found.summary == "Of 4 numbers: 1 wrong, 1 slip in the last digit, 2 right (all rounded)."
    assert "0.24286" in found.details[0] and "10,000 units too high" in found.details[0]


CLEAN = [
    ("K = 1", "P0", "0.6667"),
    ("K = 1", "cost", "1333.33"),
    ("K = 2", "P0", "0.5714"),
    ("K = 2", "cost", "2285.71"),
]


@pytest.mark.parametrize(
    "text",
    [
        "K,P0,cost\n1,0.6667,1333.33\n2,0.5714,2285.71\n",
        "K;P0;cost\r\n1;0,6667;1.333,33\r\n2;0,5714;2.285,71\r\n",
        'K,P0,cost\n1,0.6667,"$1,333.33"\n2,0.5714,"$2,285.71"\n',
        'K,P0,cost\n1,"0,6667","1333,33"\n2,"0,5714","2285,71"\n',
        "K\tP0\tcost\n1\t0,6667\t1\u00a0333,33 €\n2\t0,5714\t2\u202f285,71 €\n",
        "Table 2, 2014: costs,,\n,,\n\nK,P0,cost,\n1,0.6667,1333.33,\n,,\n2,0.5714,2285.71,\nSource: the authors\n",
        "sep=;\nTable 1; costs\n;K;P0;cost\n;1;0.6667;1'333.33\n;2;0.5714;2'285.71*\n",
        "| K | P0 | cost |\n|---|---:|---|\n| 1 | 0.6667 | 1333.33 |\n| 2 | 0.5714 | 2285.71 |\n",
        "Table 3\nK   P0       cost\n1   0,6667   1333,33\n2   0,5714   2285,71\n",
        "# a comment\nK,Remarks,P0,cost\n,,(share),($/h)\n1,small,0.6667,1333.33\n2,,０．５７１４,2285.71\n",
        "K,1,2\nP0,0.6667,0.5714\ncost,1333.33,2285.71\n",
        "K,P0,cost\n1,0.6667,\n1,–,1333.33\n3,,\nK,P0,cost\n2,.5714,2.28571e3\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_it_comes(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    found = MMCK.check(table=tmp_path / "t.csv", set=SMALL, define={"cost": "4000*L"})[0]
    assert found.verdict == "holds"
    assert [(x["at"], x["measure"], x["right"]) for x in found.evidence["numbers"]] == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("K;L\n1;1,234\n", "line 2: '1,234' is ambiguous"),
        ("K;L\n1;1.234\n", "is ambiguous"),
        ("K;L;P0\n1;0.5;0,5\n2;1.234;0,5\n", "line 3: '1.234' is ambiguous"),
        ("K,L\n1,0,333\n", "line 2 has more cells"),
        ("K,L\n1,0.333\n,0.571\n", "line 3: the cell for K is empty"),
        ("K L P0\n1 0.333\n", "not clear where they belong"),
        ("K,L\n1,0.33o\n", "line 2: '0.33o' is not a number"),
        ("K,L\n1,0.333\n#N/A,0.571\n", "line 3: '#N/A' is not a number"),
        ("K,L\n1,0.333\n2,oops\n", "line 3: 'oops' is not a number"),
        ('K,L\n1,"12,34.5"\n', "not grouped in thousands"),
        ("K,blockng\n1,0.333\n", "did you mean 'blocking'"),
        ("K,,L\n1,5,0.333\n", "under no heading"),
        ("K,K,L\n1,2,0.333\n", "two headings set K"),
        ("K,L\n1.5,0.333\n", "line 2: K: a size is a whole number"),
        ("1,0.333\n2,0.571\n", "no headings"),
        ("K,c\n1,1\n", "no value of a measure"),
    ],
)
def test_what_is_unclear_gets_a_message(text, message):
    with pytest.raises(derive.InputError, match=message):
        MMCK.check(table=text, set=SMALL)


def test_the_decimal_mark():
    assert (read_number("1,234", ",").value, read_number("1,234", ".").value) == (Fraction("1.234"), 1234)
    assert MMCK.check(table="K;4*L\n1;1,333\n", decimal=",", set=SMALL)


def cost(c, K):
    """From the product form, for lambda = 2 and mu = 1: (the cost, the blocking probability)."""
    weights = list(
        itertools.accumulate((Fraction(2, min(n, c)) for n in range(1, K + 1)), lambda a, b: a * b, initial=1)
    )
    return 2 * c + 3 * sum(n * w for n, w in enumerate(weights)) / sum(weights), weights[-1] / sum(weights)


def test_an_optimum_over_sizes():
    designs = [(c, K) for K in range(1, 8) for c in range(1, K + 1)]
    best = min((x for x in designs if cost(*x)[1] <= Fraction(1, 10)), key=lambda x: cost(*x))
    keys = {"minimize": "2*c + 3*L", "over": {"K": "1..7", "c": "1..K"}, "subject_to": "blocking <= 0.1"}
    for c, K in designs[::3] + [best, (4, 9)]:
        found = MMCK.check(optimum={"c": c, "K": K}, **keys)[0]
        assert found.verdict == ("holds" if (c, K) == best else "refuted")
        assert found.evidence["best"]["point"] == {"c": str(best[0]), "K": str(best[1])}


def test_a_tie_does_not_refute_and_the_least_gain_does():
    keys = {"over": {"K": "3..6"}, "optimum": {"K": 5}}
    assert MMCK.check(maximize="throughput/(1 - blocking)", **keys).verdict == "holds"
    assert MMCK.check(maximize="throughput/(1 - blocking) + 1e-40*K", **keys).verdict == "refuted"


def test_a_continuous_optimum():
    # With c = K = lambda = 1 the cost is mu + 9/(1 + mu): 5 at mu = 2, and 5.0032 at 2.1.
    keys = {"minimize": "mu + 9*L", "over": {"mu": "0.1..10"}, "set": {"c": 1, "K": 1, "lambda": 1}}
    found = MMCK.check(optimum={"mu": 2.1}, tolerance=0.004, **keys)[0]
    assert found.verdict == "holds" and "local" in found.summary
    assert MMCK.check(optimum={"mu": 2.1}, tolerance=0.003, **keys).verdict == "refuted"
    assert MMCK.check(optimum={"mu": 2.1}, tolerance="0.07%", **keys).verdict == "holds"
    with pytest.raises(derive.InputError, match="needs a tolerance"):
        MMCK.check(optimum={"mu": 2}, **keys)


@pytest.mark.parametrize(
    "claim",
    [
        {"table": "K,P0\n1,0.66667\n2,0.57143\n"},
        {"minimize": "P0", "over": {"K": "1..2"}, "optimum": {"K": 2}},
    ],
)
def test_a_limit_on_seconds_that_is_given_bounds_tables_and_optima(monkeypatch, claim):
    settings = {"c": 1, "lambda": 1, "mu": 2}
    clock = itertools.count(step=1000)
    monkeypatch.setattr("derive.limits.time", SimpleNamespace(monotonic=lambda: next(clock)))
    assert MMCK.check(claim, set=settings).verdict == "holds"
    with derive.with_limits(seconds=5):
        audit = MMCK.check(claim, set=settings)
    assert audit.verdict == "undecided"
    assert "5 seconds" in " ".join(audit.to_text().split())
