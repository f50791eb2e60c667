"""Formulas in time. Expected values are textbook formulas, or mpmath's exponential of a generator written by hand."""

from fractions import Fraction

import mpmath
import pytest
import sympy

import derive

a, b, t, s = sympy.symbols("a b t s")


def line(*moves, end="N", start=0, sizes=None, assume=(), **parameters):
    """Each move is (when, the new n, rate)."""
    return derive.Model(
        sizes={"N": 4} if sizes is None else sizes,
        parameters=parameters or {"a": 1, "b": 3},
        state={"n": f"0..{end}"},
        initial={"n": start},
        assume=list(assume),
        transitions={f"m{k}": {"when": w, "to": {"n": to}, "rate": rate} for k, (w, to, rate) in enumerate(moves)},
    )


SWITCH = line(("n == 0", 1, "a"), ("n == 1", 0, "b"), end=1, sizes={})
PAIR = line(("n < 2", "n + 1", "(2 - n)*a"), ("n == 1", 0, "b"), end=2, sizes={})
STAGES = line(("n == 0", 1, "a"), ("n == 1", 2, "b"), end=2, sizes={})
TRIANGLE = line(("n == 0", 1, "a"), ("n == 1", 2, "a"), ("n == 2", 0, "b"), end=2, sizes={})
RING = line(("true", "mod(n + 1, N)", "a"), end="N - 1")
RAID = line(("n <= M", "n + 1", "(N + M - n)*a"), ("1 <= n <= M", 0, "b"), end="M + 1", sizes={"N": 8, "M": 2})
QUEUE = line(("n < N", "n + 1", "a"), ("n > 0", "n - 1", "b"))
K_OF_N = line(("n >= k", "n - 1", "n*a"), start="N", sizes={"N": 5, "k": 3}, assume=["1 <= k <= N"])
UNITS = line(("n < N", "n + 1", "(N - n)*a"), ("n > 0", "n - 1", "n*b"), start="k", sizes={"N": 5, "k": 2})
WARM = line(("n <= N", "n + 1", "a + (N - n)*b"), end="N + 1")
WARM_RELIABILITY = "prob(n <= N) == exp(-a*t)*sum(rising(a/b, i)/factorial(i)*(1 - exp(-b*t))^i, i, 0, N)"


def value(formula, **point):
    function = formula.lambdify("mpmath")
    return function(*(point[name] for name in function.symbols))


def by_exponential(rates, size, reward, time, start=0):
    generator = mpmath.zeros(size)
    for (i, j), rate in rates.items():
        generator[i, j] += rate
        generator[i, i] -= rate
    row = mpmath.expm(generator * time)[start, :]
    return mpmath.fsum(p * reward(n) for n, p in enumerate(row))


@pytest.mark.parametrize(
    ("model", "measure", "settings", "text", "domain"),
    [
        (SWITCH, "prob(n == 0)", {}, "(b + a*exp(-(a + b)*t))/(a + b)", "true"),
        (SWITCH, "flow(m0)", {"a": 1, "b": 2}, "(2 + exp(-3*t))/3", "true"),
        (STAGES, "1 - reach(n == 2)", {}, "(a*exp(-b*t) - b*exp(-a*t))/(a - b)", "a != b"),
        (STAGES, "1 - reach(n == 2)", {"b": "a"}, "(1 + a*t)*exp(-a*t)", "true"),
        (PAIR, "prob(n < 2)", {"b": 0}, "2*exp(-a*t) - exp(-2*a*t)", "true"),
        (RING, "prob(n == 0)", {"N": 4}, "(1 + exp(-2*a*t) + 2*exp(-a*t)*cos(a*t))/4", "true"),
        (K_OF_N, "1 - reach(n < k)", {"N": 3, "k": 2}, "3*exp(-2*a*t) - 2*exp(-3*a*t)", "true"),
    ],
)
def test_textbook_formulas_read_as_in_a_textbook(model, measure, settings, text, domain):
    formula = model.formula(measure, settings, time="t")
    assert (formula.text, formula.domain, formula.notes) == (text, domain, [])


def test_a_standby_whose_switch_may_fail():
    """Its formula has a pole at a = b, which the search for a point with p < 1 must not land on."""
    moves = ("n == 0", 1, "p*a"), ("n == 0", 2, "(1 - p)*a"), ("n == 1", 2, "b")
    model = line(*moves, end=2, sizes={}, assume=["p < 1"], a=1, b=2, p=0.5)
    assert model.check("prob(n < 2) == exp(-a*t) + p*a*(exp(-b*t) - exp(-a*t))/(a - b)", time="t").verdict == "proved"
    assert model.formula("prob(n == 2)", {"b": 0}, time="t").text == "(1 - p)*(1 - exp(-a*t))"


def test_exports_have_sums_over_roots_and_general_sizes():
    cubic = "r^3 + r^2*(27*a + 2*b) + r*(242*a^2 + 27*a*b + b^2) + 720*a^3"
    assert f"1 + RootSum[Function[r, {cubic}], Function[r, " in RAID.export("mathematica", "at(prob(n == 3), t)")
    assert "roots([(1), (27.*a + 2.*b), (242.*a.^2 + 27.*a.*b + b.^2), (720.*a.^3)])" in RAID.export(
        "matlab", "at(prob(n == 3), t)"
    )
    general = K_OF_N.export("mathematica", "at(prob(n >= k), t)", general=True)
    assert "Sum[Binomial[vN, n]*Exp[-a*n*t]*(1 - Exp[-a*t])^(vN - n), {n, k, vN}]" in general


def test_a_kernel_names_what_it_cannot_take():
    with pytest.raises(derive.LimitError, match="a rootsum is not available here"):
        SWITCH.chain().kernel("rootsum(exp(r), r, r^3 + a*r + b)")


def test_a_quadratic_has_named_roots():
    found = PAIR.chain().formula("prob(n < 2)", time="t").to_json()
    assert found["short"] == "(r_1*exp(r_2*t) - r_2*exp(r_1*t))/(r_1 - r_2)"
    assert found["where"]["r_2"] == "-(3*a + b + sqrt(a^2 + 6*a*b + b^2))/2"


@pytest.mark.parametrize("rate", [1, 3, 5, 9])
def test_roots_that_are_real_for_some_parameters_only(rate):
    formula = TRIANGLE.chain().formula("mean(n)", time="t")
    expected = by_exponential({(0, 1): 1, (1, 2): 1, (2, 0): rate}, 3, lambda n: n, 0.7)
    assert value(formula, a=1, b=rate, t=0.7) == pytest.approx(expected, rel=1e-13)
    assert formula.domain == "4*a != b"


def test_a_cubic_is_a_sum_over_its_roots_in_every_form():
    formula, point = RAID.chain().formula("prob(n == 3)", time="t"), {"a": 1, "b": 2, "t": Fraction(1, 2)}
    expected = by_exponential({(0, 1): 10, (1, 2): 9, (2, 3): 8, (1, 0): 2, (2, 0): 2}, 4, lambda n: n == 3, 0.5)
    (read_back,) = RAID.chain().solve(point, formula.text, digits=20).values()
    in_sympy = formula.expr.subs({x: point[x.name] for x in formula.expr.free_symbols})
    (from_sympy,) = RAID.chain().solve(point, formula.expr).values()
    found = [value(formula, **point), formula.lambdify()(1, 2, [0.5])[0], read_back, in_sympy.evalf(), from_sympy]
    assert list(map(float, found)) == pytest.approx([float(expected)] * 5, rel=1e-13)
    assert "\\sum_{r:" in formula.latex


def test_the_domain_leaves_out_a_repeated_root():
    """The polynomial is (r + a + c)^2 (r + a + b) - a^2 b, which is (r + 1)(r + 4)^2 at c = 1."""
    model = line(("n < 3", "n + 1", "a"), ("n == 2", 0, "b"), ("n < 2", 3, "c"), end=3, sizes={}, a=1, b=1, c=1)
    domain = model.chain().formula("reach(n == 3)", time="t").domain
    for c, is_simple in ((1, 0), (2, 1)):
        assert model.chain().solve({"a": 1, "b": 4, "c": c}, domain, exact=True)[domain] == is_simple


def test_a_queue_needs_no_condition_since_its_roots_are_apart():
    formula = QUEUE.chain(N=6).formula("mean(n)", time="t")
    rates = {(n, n + 1): 2 for n in range(6)} | {(n + 1, n): 3 for n in range(6)}
    assert value(formula, a=2, b=3, t=1.5) == pytest.approx(by_exponential(rates, 7, lambda n: n, 1.5), rel=1e-13)
    assert formula.domain == "true"


@pytest.mark.parametrize(
    ("measure", "time", "expected"),
    [
        ("total(n == 1)/t", "t", a / (a + b) - a * (1 - sympy.exp(-(a + b) * t)) / ((a + b) ** 2 * t)),
        ("mean(n^2) - mean(n)^2", 0, 0),
        ("mean(n)", 2, a * (1 - sympy.exp(-2 * (a + b))) / (a + b)),
        ("mean(n)", "1/(a + b)", a * (1 - sympy.exp(-1)) / (a + b)),
        ("mean(n)", "inf", a / (a + b)),
        ("at(mean(n), t) - mean(n)", None, -a * sympy.exp(-(a + b) * t) / (a + b)),
        ("diff(1/prob(n == 0), b)", "t", ((a + b) / (b + a * sympy.exp(-(a + b) * t))).diff(b)),
        ("-diff(at(prob(n == 0), t), t)", None, a * sympy.exp(-(a + b) * t)),
        ("diff(at(prob(n == 0), 2/a), a)", None, ((b + a * sympy.exp(-2 * (a + b) / a)) / (a + b)).diff(a)),
        ("laplace(reach(n == 1), s)", None, a / (s * (s + a))),
    ],
)
def test_times_and_arithmetic(measure, time, expected):
    found = SWITCH.chain().formula(measure, time=time).expr
    assert abs((found - expected).subs({a: 2, b: 3, t: sympy.Rational(1, 3), s: 5}).evalf(30)) < 1e-25


def test_k_out_of_n_for_all_sizes():
    formula = K_OF_N.formula("1 - reach(n < k)", time="t")
    assert formula.text == "sum(binomial(N, n)*exp(-a*n*t)*(1 - exp(-a*t))^(N - n), n, k, N)"


@pytest.mark.parametrize("sizes", [{"N": 7, "k": 0}, {"N": 7, "k": 3}, {"N": 2, "k": 2}])
@pytest.mark.parametrize(("measure", "reward"), [("prob(n >= 2)", lambda n: n >= 2), ("mean(n^2)", lambda n: n * n)])
def test_independent_units_from_any_start(sizes, measure, reward):
    N = sizes["N"]
    rates = {(n, n + 1): (N - n) * 2 for n in range(N)} | {(n, n - 1): 3 * n for n in range(1, N + 1)}
    expected = by_exponential(rates, N + 1, reward, 0.25, sizes["k"])
    assert value(UNITS.formula(measure, time="t"), a=2, b=3, t=0.25, **sizes) == pytest.approx(expected, rel=1e-13)


def test_rates_of_any_shape_that_differ():
    formula = line(("n < N", "n + 1", "(n + 1)^2*a")).formula("prob(n == N)", time="t")
    expected = by_exponential({(n, n + 1): (n + 1) ** 2 for n in range(6)}, 7, lambda n: n == 6, 2)
    assert value(formula, N=6, a=1, t=2) == pytest.approx(expected, rel=1e-13)


def test_chains_without_an_end():
    servers = line(("true", "n + 1", "a"), ("n > 0", "n - 1", "n*b"), end="inf", sizes={}).chain()
    assert servers.formula("mean(n)", time="t").text == "a*(1 - exp(-b*t))/b"
    assert float(servers.formula("mean(n)", {"a": 3, "b": 2}, time=1).expr) == pytest.approx(1.2969970751450809622)
    births = line(("true", "n + 1", "n"), end="inf", start=1, sizes={}).chain()
    assert value(births.formula("reach(n == 11)", time=3)) == pytest.approx(0.60008029397550770495, rel=1e-14)
    assert births.formula("mean(n)", time=3).text == "exp(3)"


@pytest.mark.parametrize(
    ("when", "step", "start", "text", "rate"),
    [
        ("n > 0", -1, "M + S", "min(n, M)*a", lambda n, m, spares: 2 * min(n, m)),
        ("n < M + S", 1, 0, "M*a if n < S else (M + S - n)*b", lambda n, m, k: 2 * m if n < k else 5 * (m + k - n)),
        pytest.param(
            "n < M + S",
            1,
            0,
            "M*a if n < S else (M + S - n)*a",
            lambda n, m, k: 2 * min(m, m + k - n),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_cold_spares_for_all_sizes(when, step, start, text, rate):
    model = line((when, f"n + {step}", text), end="M + S", start=start, sizes={"M": 2, "S": 2}, assume=["M >= 1"])
    formula = model.formula("mean(n)", time="t")
    assert (formula.domain == "S >= 0") == ("b" not in text)
    for m, spares in [(1, 0), (3, 0), (1, 2), (3, 2)]:
        size = m + spares + 1
        rates = {(n, n + step): rate(n, m, spares) for n in range(size) if 0 <= n + step < size}
        true = by_exponential(rates, size, lambda n: n, 0.25, start=0 if step > 0 else size - 1)
        assert value(formula, M=m, S=spares, a=2, b=5, t=0.25) == pytest.approx(true, rel=1e-11)


@pytest.mark.parametrize("degrades", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_warm_spares_and_then_cold_ones_for_all_sizes(degrades):
    """The equal rates come last, or are followed by those of the units that are left."""
    end, sizes = "W + C + M" if degrades else "W + C + 1", {"M": 2, "W": 2, "C": 2}
    rate = "min(M, W + C + M - n)*a" if degrades else "M*a"
    model = line((f"n < {end}", "n + 1", f"{rate} + max(W - n, 0)*b"), end=end, sizes=sizes, assume=["M >= 1"])
    formula = model.formula(f"1 - reach(n == {end})", time="t")
    assert formula.domain == "W >= 0 and C >= 0"
    for m, warm, cold in [(1, 0, 0), (2, 0, 2), (3, 2, 0), (2, 3, 2)]:
        last = warm + cold + (m if degrades else 1)
        rates = {(n, n + 1): 2 * min(m, warm + cold + m - n) + 5 * max(warm - n, 0) for n in range(last)}
        true = by_exponential(rates, last + 1, lambda n, last=last: n < last, 0.5)
        assert value(formula, M=m, W=warm, C=cold, a=2, b=5, t=0.5) == pytest.approx(true, rel=1e-11)


@pytest.mark.slow
def test_warm_spares_need_no_condition_on_the_rates():
    rate, sizes = "M*a + (S - n)*b if n < S else (M + S - n)*a", {"M": 2, "S": 2}
    formula = line(("n < M + S", "n + 1", rate), end="M + S", sizes=sizes, assume=["M >= 1"]).formula(
        "mean(n)", time="t"
    )
    true = by_exponential({(0, 1): 14, (1, 2): 9, (2, 3): 4, (3, 4): 2}, 5, lambda n: n, 0.5)
    assert formula.domain == "S >= 0"
    assert value(formula, M=2, S=2, a=2, b=5, t=0.5) == pytest.approx(true, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (K_OF_N, "1 - reach(n < k) == sum(binomial(N, i)*exp(-a*t)^i*(1 - exp(-a*t))^(N - i), i, k, N)"),
        pytest.param(
            K_OF_N,
            "reach(n < k) == sum(binomial(N, i)*exp(-i*a*t)*(1 - exp(-a*t))^(N - i), i, 0, k - 1)",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            line(("true", "n + 1", "a"), ("n > 0", "n - 1", "n*b"), end="inf", sizes={}),
            "P(n) == exp(-a/b*(1 - exp(-b*t)))*(a/b*(1 - exp(-b*t)))^n/factorial(n)",
            marks=pytest.mark.slow,
        ),
        pytest.param(WARM, WARM_RELIABILITY, marks=pytest.mark.slow),
        pytest.param(
            K_OF_N,
            "cdf(passage(n < k), t) == 1 - sum(binomial(N, i)*exp(-i*a*t)*(1 - exp(-a*t))^(N - i), i, k, N)",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_claims_in_time_are_proved_for_all_sizes(model, claim):
    assert model.check(claim, time="t").verdict == "proved"


@pytest.mark.slow
@pytest.mark.parametrize("error", ["binomial(N, 700)", "binomial(N, 700)*t"])
def test_an_error_in_the_start_or_the_slope_past_all_sizes_tried(error):
    assert WARM.check(f"{WARM_RELIABILITY} + {error}", time="t").verdict == "undecided"


def test_the_cdf_of_a_lifetime_for_all_sizes():
    formula, p = K_OF_N.formula("1 - cdf(passage(n < k), t)"), mpmath.exp(-1)
    assert value(formula, N=3, k=2, a=2, t=0.5) == pytest.approx(3 * p**2 - 2 * p**3, rel=1e-13)


def test_the_density_of_a_lifetime_where_rates_coincide():
    formula = STAGES.chain().formula("density(passage(n == 2), t)", {"b": "a"})
    assert value(formula, a=2, t=0.25) == pytest.approx(mpmath.exp(-0.5), rel=1e-13)


def test_a_size_that_is_only_in_the_rates():
    formula = RAID.formula("prob(n == M + 1)", {"M": 1}, time="t")
    for disks in (1, 8):
        true = by_exponential({(0, 1): 2 * (disks + 1), (1, 2): 2 * disks, (1, 0): 5}, 3, lambda n: n == 2, 0.25)
        assert value(formula, N=disks, a=2, b=5, t=0.25) == pytest.approx(true, rel=1e-12)
    with pytest.raises(derive.LimitError, match="no general formula in time"):
        RAID.formula("prob(n == M + 1)", {"N": 8}, time="t")


@pytest.mark.parametrize(
    ("model", "measure", "cause"),
    [
        (QUEUE, "prob(n == 0)", "not those of independent units"),
        (UNITS, "reach(n == N)", "can be left again"),
        (line(("n < N", "n + 1", "a if n < 2 else b")), "prob(n == N)", "at the same rate"),
    ],
)
def test_what_has_no_formula_for_all_sizes(model, measure, cause):
    with pytest.raises(derive.LimitError, match=cause):
        model.formula(measure, time="t")


def test_a_series_in_a_small_rate():
    found = RAID.chain(M=1).series("prob(n == 2)", "a", terms=1, time="t")
    assert (found.text, found.order) == ("72*a^2*(b*t + exp(-b*t) - 1)/b^2", 3)
    with pytest.raises(derive.LimitError, match="grows without bound"):
        RAID.chain(M=1).series("at(prob(n == 2), t)", "b", about="inf")


def test_a_mixed_start_and_phases():
    starts = [{"n": 0, "probability": "p"}, {"n": 1, "probability": "1 - p"}]
    moves = {"wear": {"when": "n < 2", "to": {"n": "n + 1"}, "after": "W"}}
    tables = {"state": {"n": "0..2"}, "parameters": {"a": 1, "p": 0.5}, "initial": starts, "transitions": moves}
    formula = derive.Model(laws={"W": "erlang(2, a)"}, **tables).chain().formula("1 - reach(n == 2)", time="t")
    expected = mpmath.exp(-2) * (1 + 2 + 0.25 * (2**2 / 2 + mpmath.mpf(2) ** 3 / 6))
    assert value(formula, a=1, p=0.25, t=2) == pytest.approx(expected, rel=1e-14)


def test_the_new_names_stay_free():
    moves = {"go": {"to": {"n": "1 - n"}, "rate": "sin*cos + laplace"}}
    model = derive.Model(parameters={"sin": 2, "cos": 3, "laplace": 1}, state={"n": "0..1"}, transitions=moves)
    found = model.chain().solve(measures=["flow(go)", "sin(sin)^2 + cos(2)^2", "laplace(flow(go), laplace)"])
    assert list(map(float, found.values())) == [7, 1, 7]


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("rootsum(sqrt(r), r, r^2 + 1)", "may be complex"),
        ("rootsum(r, r, exp(r))", "not a polynomial"),
        ("rootsum(1/(r - 1), r, r^2 - 1)", "division by zero"),
        ("laplace(mean(n), 0)", "positive s"),
        ("laplace(mean(n)^2, 1)", "not linear"),
    ],
)
def test_bad_uses_of_them(measure, message):
    with pytest.raises(derive.DeriveError, match=message):
        SWITCH.chain().solve(measures=measure)[measure]


def test_the_command(run):
    found = run("formula", "mmck", "P0", "--set", "c=1,K=1,mu=lambda", "--time", "t", "--json").json
    assert (found["formula"], found["time"]) == ("(1 + exp(-2*lambda*t))/2", "t")
    assert "cannot be negative" in run("formula", "mmck", "P0", "--set", "c=1,K=1", "--time", "-1").err
    assert "does not go with" in run("formula", "mmck", "P0", "--laplace", "--time", "t").err


def test_a_formula_says_that_it_takes_a_size_not_to_be_negative():
    moves = {"wear": {"when": "n < N", "to": {"n": "n + 1"}, "rate": "a + max(K - n, 0)*a"}}
    model = derive.Model(sizes={"N": 3, "K": 1}, parameters={"a": 1}, state={"n": "0..N"}, transitions=moves)
    assert model.formula("prob(n < N)", time="t").domain == "K >= 0"
