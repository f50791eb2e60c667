"""Formulas for resets and ordered phases, against published results and the exact solve."""

import itertools
import re
from fractions import Fraction

import pytest
import sympy
from birth_death import evaluator, exact

import derive
from derive.algebra.hypergeometric import HyperTerm
from derive.forms.phases import proof, strands
from derive.language.parser import parse


def model(state, transitions, sizes, parameters, assume=(), initial=""):
    lines = [
        f"assume = {list(assume)!r}".replace("'", '"'),
        f"sizes = {{ {sizes} }}",
        f"parameters = {{ {parameters} }}",
    ]
    lines += [f"state = {{ {state} }}", *([f"initial = {{ {initial} }}"] if initial else []), "[transitions]"]
    for k, (when, to, rate) in enumerate(transitions):
        lines.append(f't{k} = {{ when = "{when}", to = {{ {to} }}, rate = "{rate}" }}')
    return "\n".join(lines)


UP, DOWN, RATES = 'n = "n + 1"', 'n = "n - 1"', "lambda = 3, mu = 5, theta = 2, gamma = 7"
FAILS = [("n <= M", UP, "(N + M - n)*lambda"), ("1 <= n <= M", 'n = "0"', "mu")]
LAST_ONE = 'n = "n - 1", s = "off if n == 1 else on"'


def queue(top, transitions, sizes, assume, phases='"off", "on"', initial=""):
    arrival = ("n < K" if top == "K" else "n >= 0", UP, "lambda")
    return model(f's = [{phases}], n = "0..{top}"', [arrival, *transitions], sizes, RATES, assume, initial)


def n_policy(top, sizes, assume):
    arrival = ("n < K" if top == "K" else "n >= 0", 'n = "n + 1", s = "on if n + 1 >= N else s"', "lambda")
    return model(f's = ["off", "on"], n = "0..{top}"', [arrival, ("s == on", LAST_ONE, "mu")], sizes, RATES, assume)


MODELS = {
    "raid": model('n = "0..M+1"', FAILS, "N = 8, M = 2", "lambda = 0.1, mu = 1460", ["N >= 1", "M >= 1"]),
    "restored": model(
        'n = "0..M+1"', [*FAILS, ("n == M + 1", 'n = "0"', "theta")], "N = 8, M = 2", RATES, ["N >= 1", "M >= 1"]
    ),
    "degraded": model('n = "0..M+1"', FAILS, "N = 8, M = 2", RATES, ["N >= 1", "M >= 1"], 'n = "1"'),
    "stock": model(
        'n = "0..S"',
        [("n > 0", DOWN, "lambda"), ("n <= r", 'n = "S"', "mu")],
        "S = 6, r = 2",
        RATES,
        ["0 <= r < S"],
        'n = "S"',
    ),
    "replaced": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("0 < n < K", DOWN, "mu"), ("n == K", 'n = "0"', "theta")],
        "K = 4",
        RATES,
        ["K >= 2"],
    ),
    "vacations": model(
        's = ["off", "on"], n = "0..M"',
        [("n < M", UP, "(M - n)*lambda"), ("s == on", LAST_ONE, "mu"), ("s == off and n > 0", 's = "on"', "theta")],
        "M = 5",
        "lambda = 0.1, mu = 1, theta = 0.5",
        ["M >= 1"],
    ),
    "finite vacations": queue(
        "K", [("s == on", LAST_ONE, "mu"), ("s == off and n > 0", 's = "on"', "theta")], "K = 4", ["K >= 1"]
    ),
    "endless set-up": queue(
        "inf", [("s == on", LAST_ONE, "mu"), ("s == off and n >= N", 's = "on"', "theta")], "N = 4", ["N >= 1"]
    ),
    "n-policy": n_policy("K", "N = 3, K = 5", ["1 <= N <= K"]),
    "endless n-policy": n_policy("inf", "N = 4", ["N >= 1"]),
    "three phases": model(
        's = ["off", "warm", "on"], n = "0..M"',
        [
            ("n < M", UP, "(M - n)*lambda"),
            ("s == on", LAST_ONE, "mu"),
            ("s == off and n > 0", 's = "warm"', "theta"),
            ("s == warm", 's = "on"', "gamma"),
        ],
        "M = 4",
        RATES,
        ["M >= 1"],
    ),
    "f-policy": model(
        's = ["open", "shut"], n = "0..K"',
        [
            ("s == open", 'n = "n + 1", s = "shut if n + 1 == K else open"', "lambda"),
            ("n > 0", DOWN, "mu"),
            ("s == shut and n <= F", 's = "open"', "gamma"),
        ],
        "F = 2, K = 5",
        RATES,
        ["0 < F < K - 1"],
    ),
    "thresholds": model(
        's = ["slow", "fast"], n = "0..inf"',
        [
            ("n >= 0", 'n = "n + 1", s = "fast if n + 1 >= U else s"', "lambda"),
            ("n > 0", 'n = "n - 1", s = "slow if n - 1 <= D else s"', "mu if s == fast else theta"),
        ],
        "D = 1, U = 4",
        RATES,
        ["0 < D < U - 1"],
    ),
    "single vacation": model(
        's = ["off", "on"], n = "0..M"',
        [("n < M", UP, "(M - n)*lambda"), ("s == on and n > 0", LAST_ONE, "mu"), ("s == off", 's = "on"', "theta")],
        "M = 4",
        RATES,
        ["M >= 1"],
    ),
    "inspected": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("n > 0", DOWN, "mu"), ("n == c", 'n = "0"', "theta")],
        "K = 4, c = 2",
        RATES,
        ["2 <= c < K"],
    ),
    "two starts": model('n = "0..M+1"', FAILS, "N = 8, M = 2", RATES, ["N >= 1", "M >= 1"])
    + '\n[[initial]]\nn = "0"\nprobability = "1/3"\n[[initial]]\nn = "1"\nprobability = "2/3"',
    "batch arrivals": model(
        'n = "0..inf"', [("true", 'n = "n + b"', "lambda"), ("n > 0", DOWN, "mu")], "b = 1", RATES, ["b >= 1"]
    ),
    "batch service": model(
        'n = "0..inf"',
        [("true", UP, "lambda"), ("n >= a", 'n = "max(n - b, 0)"', "mu")],
        "a = 1, b = 3",
        RATES,
        ["1 <= a <= b"],
    ),
    "catastrophes": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("n > 0", DOWN, "mu"), ("n > 0", 'n = "0"', "theta")],
        "K = 4",
        RATES,
        ["K >= 1"],
    ),
    "pairs": model(
        'n = "0..K"', [("n + 2 <= K", 'n = "n + 2"', "lambda"), ("n > 0", DOWN, "mu")], "K = 4", RATES, ["K >= 2"]
    ),
    "common cause": model(
        'n = "0..K"',
        [("n < K", UP, "(K - n)*lambda"), ("0 < n", DOWN, "mu"), ("n < K", 'n = "K"', "theta")],
        "K = 4",
        RATES,
        ["K >= 1"],
    ),
    "bulk": model(
        'n = "0..K"',
        [("n < K", UP, "lambda"), ("0 < n", 'n = "max(n - b, 0)"', "mu")],
        "K = 4, b = 2",
        RATES,
        ["1 <= b <= K"],
    ),
}

VALUES = {"lambda": Fraction(3), "mu": Fraction(5), "theta": Fraction(2), "gamma": Fraction(7)}  # lambda + theta = mu
slow = pytest.mark.slow


@pytest.fixture
def load(write):
    return lambda name: derive.load(write(MODELS[name]))


def test_the_time_to_data_loss_is_the_published_one(load):
    at = evaluator(load("raid").formula("time_to(n == M + 1)").text)
    assert at({"N": 8, "M": 2, "lambda": Fraction(1, 10), "mu": 1460}) == Fraction(35592407, 12)
    for disks in range(1, 5):
        assert at({"N": disks, "M": 1, **VALUES}) == Fraction((2 * disks + 1) * 3 + 5, disks * (disks + 1) * 9)


def test_vacations_have_a_product_and_a_sum_of_products(load):
    found = load("vacations").formula("mean(n)")
    values = {"M": 5, "lambda": Fraction(1, 10), "mu": 1, "theta": Fraction(1, 2)}
    assert evaluator(found.text)(values) == Fraction(415495, 336901)
    assert found.expr.subs(values).doit() == sympy.Rational(415495, 336901)
    (case,) = found.to_json()["cases"]
    assert [(piece["state"], piece["weight"].count("sum(")) for piece in case["weights"]] == [
        (["off", "n"], 0),
        (["on", "n"], 1),
    ]
    assert "P(s, n) = w(s, n)/Z" in str(found)
    assert "w_{\\mathrm{on},n}" in found.latex
    assert "The balance across a cut" in found.proof


def test_the_n_policy_adds_half_of_those_who_wait_for_the_start(load):
    found = load("endless n-policy").formula("mean(n)")
    assert found.domain == "lambda < mu"
    for threshold in range(1, 6):
        assert evaluator(found.text)({"N": threshold, **VALUES}) == Fraction(3, 2) + Fraction(threshold - 1, 2)


@slow
def test_a_set_up_time_at_the_threshold_1_is_a_multiple_vacation(load):
    at = evaluator(load("endless set-up").formula("mean(n)").text)
    assert at({"N": 1, **VALUES}) == 3
    assert at({"N": 1, **VALUES, "theta": 6}) == 2


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("raid", "prob(n == M + 1)"),
        ("restored", "1 - prob(n == M + 1)"),
        ("degraded", "total(n, n == M + 1)"),
        ("stock", "mean(n)"),
        pytest.param("degraded", "reach(n == M + 1, n == 0)", marks=slow),
        pytest.param("replaced", "flow(t2)", marks=slow),
        pytest.param("vacations", "time_to(n == M)", marks=slow),
        pytest.param("vacations", "reach(n == M, s == on)", marks=slow),
        pytest.param("finite vacations", "mean(n)/flow(t0)", marks=slow),
        pytest.param("n-policy", "prob(n == K)", marks=slow),
        pytest.param("three phases", "mean(n*(s == warm))", marks=slow),
        pytest.param("three phases", "time_to(n == M)", marks=slow),
        pytest.param("f-policy", "prob(s == shut)", marks=slow),
        pytest.param("single vacation", "mean(n)", marks=slow),
        pytest.param("single vacation", "time_to(n == M)", marks=slow),
        pytest.param("inspected", "prob(n == K)", marks=slow),
        pytest.param("two starts", "time_to(n == M + 1)", marks=slow),
    ],
)
def test_a_formula_has_the_exact_values_at_all_small_sizes(load, name, measure):
    model = load(name)
    found = model.formula(measure)
    assert not any(note.startswith("Not proved") for note in found.notes)
    at, compared = evaluator(found.text), 0
    for sizes in itertools.product(range(5), repeat=len(model.sizes)):
        for changed in ({}, {"lambda": 5}):
            values = {key: value for key, value in (VALUES | changed).items() if key in model.parameters}
            values |= dict(zip(model.sizes, sizes))
            if (truth := exact(model, measure, values)) is not None:
                assert at(values) == truth, values
                compared += 1
    assert compared >= 6


def test_the_distribution_has_every_state(load):
    model = load("vacations")
    at = evaluator(model.formula().text)
    values = {"M": 3, "lambda": 1, "mu": 2, "theta": 5}
    for (code, label), n in itertools.product(enumerate(("off", "on")), range(4)):
        assert at({**values, "s": code, "n": n}) == exact(model, f"prob(s == {label} and n == {n})", values)


def test_a_reset_to_a_level_that_may_be_the_last_has_that_case(write):
    moves = [("n < K", UP, "lambda"), ("n > c", 'n = "c"', "mu")]
    at = evaluator(derive.load(write(model('n = "0..K"', moves, "K = 4, c = 2", RATES))).formula("mean(n)").text)
    assert [at({"K": 2, "c": c, **VALUES}) for c in (1, 2, 3)] == [1 + Fraction(3, 8), 2, 2]


def run_recurrence(rows, values):
    """The last row's value, from the text of the rows alone. Each weight is put in as a number once it is known."""
    values, levels = dict(values), range(values["K"] + 1)

    def value(text, **more):
        return evaluator(re.sub(r"\b([uvw])\(([^()]*)\)", r"\1[\2 + 1]", text))({**values, **more})

    for row in rows:
        name = row["of"][0]
        if row["of"][:2] not in ("u(", "v(", "w("):
            values[row["of"]] = value(row["formula"])
        elif name not in values:
            edge, values[name] = int(value(row["of"][2:-1])), [0 for _ in levels]
            values[name][edge] = value(row["formula"])
        else:
            for n in sorted(levels, key=lambda n: abs(n - edge)):
                if evaluator(row["for"])({**values, "n": n}):
                    values[name][n] = value(row["formula"], n=n)
    return values[rows[-1]["of"]]


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("catastrophes", "mean(n)"),
        ("pairs", "prob(n == K)"),
        pytest.param("catastrophes", "time_to(n == K)", marks=slow),
        pytest.param("common cause", "time_to(n == K)", marks=slow),
        pytest.param("bulk", "mean(n)", marks=slow),
        ("pairs", "time_to(n > K - 2)"),
    ],
)
def test_what_has_no_product_stays_a_recurrence_that_can_be_run(load, name, measure):
    model = load(name)
    found = model.formula(measure).to_json()
    assert found["kind"] == "recurrence"
    assert "The balance equations for general sizes were shown to follow from it." in found["notes"]
    for size in (2, 3, 6):
        values = {"K": size, **dict.fromkeys(set(model.sizes) - {"K"}, 2), **VALUES}
        assert run_recurrence(found["formulas"], values) == exact(model, measure, values)


def test_long_jumps_both_ways_are_refused(write, run):
    moves = [("n + 2 <= K", 'n = "n + 2"', "lambda"), ("n >= 3", 'n = "n - 3"', "mu")]
    outcome = run("formula", write(model('n = "0..K"', moves, "K = 4", RATES)), "mean(n)", "--general")
    assert outcome.status == 3
    assert "takes n to n + 2" in outcome.err


def test_a_wrong_sum_is_withheld(load, monkeypatch):
    right = strands.running
    monkeypatch.setattr(strands, "running", lambda *args: [term * 2 for term in right(*args)])
    with pytest.raises(derive.LimitError, match="withheld"):
        load("vacations").formula("mean(n)")


def test_weights_that_are_wrong_only_at_large_sizes_are_not_proved(load, monkeypatch):
    """No solve is made there, so only the balance equations can tell."""
    right, wrong = strands.Recurrence._product, HyperTerm.atom(parse("2^max(n - 90, 0)"))
    assert any("satisfy them" in note for note in load("restored").formula("prob(n == 0)").notes)
    monkeypatch.setattr(strands.Recurrence, "_product", lambda *args: right(*args) * wrong)
    found = load("restored").formula("prob(n == 0)")
    assert any(note.startswith("Not proved") for note in found.notes)


@slow
def test_a_formula_that_is_not_proved_proves_no_claim(load, monkeypatch):
    monkeypatch.setattr(proof.Proof, "succeeds", lambda self: False)
    assert load("endless n-policy").check("mean(n) == lambda/(mu - lambda) + (N - 1)/2").verdict == "holds"


@slow
def test_a_case_of_one_size_is_written_for_that_size(write):
    """Sector errors: the last rebuild but one loses data with the probability h."""
    last = [("n == M - 1", UP, "(N + 1)*lambda*(1 - h)"), ("n == M - 1", 'n = "M + 1"', "(N + 1)*lambda*h")]
    moves = [("n != M - 1 and n <= M", *FAILS[0][1:]), *last, FAILS[1]]
    rates, assume = "lambda = 1, mu = 9, h = 0.1", ["N >= 1", "M >= 1"]
    raid = derive.load(write(model('n = "0..M+1"', moves, "N = 8, M = 2", rates, assume)))
    found = raid.formula("time_to(n == M + 1)")
    assert "M" not in str(found).partition("M == 1\n")[2].partition(" = ")[2].splitlines()[0]
    for checks in range(1, 5):
        values = {"N": 3, "M": checks, "lambda": 2, "mu": 7, "h": Fraction(1, 5)}
        assert evaluator(found.text)(values) == exact(raid, "time_to(n == M + 1)", values)


def test_batch_arrivals_have_the_textbook_mean(load):
    found = load("batch arrivals").formula("mean(n)")
    assert found.domain == "b*lambda < mu"
    for b in (1, 2, 7):
        rho = Fraction(b, 9)
        assert evaluator(found.text)({"b": b, "lambda": 1, "mu": 9}) == rho * (b + 1) / (2 * (1 - rho))


@slow
def test_batch_service_is_geometric_in_a_root(load):
    """The first value is from a cut-off chain at 60 digits."""
    model = load("batch service")
    found, rates = model.formula("mean(n)"), {"lambda": 3, "mu": 2}
    assert found.domain == "lambda < b*mu"
    assert float(found.expr.subs({"a": 1, "b": 3, **rates})) == pytest.approx(2.2405875006673956781, rel=1e-12)
    for a, b in ((2, 2), (3, 5)):
        truth = float(model.chain({"a": a, "b": b}).solve(rates, ["mean(n)"])["mean(n)"])
        assert float(found.expr.subs({"a": a, "b": b, **rates})) == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize("measure", ["prob(n == 2)", "time_to(n > 5)"])
def test_what_batches_do_not_close_is_refused(load, measure):
    with pytest.raises(derive.LimitError, match="with batches of a general size"):
        load("batch arrivals").formula(measure)


LOSS = "sum(prod(1 + mu/((N + M - i)*lambda), i, j + 1, M)/((N + M - j)*lambda), j, 0, M)"
AWAY = "prod((M - i + 1)*lambda/((M - i)*lambda + theta), i, 1, k)"
BUSY = f"sum(sum({AWAY}*prod((M - l)*lambda/mu, l, k, j - 1), k, 0, j - 1), j, 1, M)"


@pytest.mark.parametrize(
    ("name", "claim", "verdict"),
    [
        ("endless n-policy", "mean(n) == lambda/(mu - lambda) + (N - 1)/2", "proved"),
        pytest.param("endless n-policy", "mean(n) == lambda/(mu - lambda) + N/2", "refuted", marks=slow),
        pytest.param("raid", f"time_to(n == M + 1) == {LOSS}", "proved", marks=slow),
        pytest.param("raid", f"time_to(n == M + 1) == {LOSS.replace('j + 1', 'j')}", "refuted", marks=slow),
        pytest.param("vacations", f"1/P(off, 0) == sum({AWAY}, k, 0, M) + {BUSY}", "proved", marks=slow),
        pytest.param("batch arrivals", "prob(n > 0) == b*lambda/mu", "proved", marks=slow),
        pytest.param("n-policy", "prob(s == off) == N*prob(n == 0)", "proved", marks=slow),
    ],
)
def test_claims_are_judged_by_the_general_form(load, name, claim, verdict):
    assert load(name).check(claim).verdict == verdict
