"""Roots and the measures of laws, against mpmath's quadrature and root finding."""

from fractions import Fraction

import mpmath
import pytest
import sympy

import derive

MODEL = derive.Model(
    state={"n": "0..1"}, parameters={"a": "3/2"}, transitions={"flip": {"to": {"n": "1 - n"}, "rate": "a"}}
)
CHAIN = MODEL.chain()
HALF = mpmath.mpf(1) / 2

# Each law with its density, and the points that cut its support for the quadrature.
LINE = [0, 1, 4, 30, mpmath.inf]
DENSITIES = {
    "exponential(a)": (lambda t: 1.5 * mpmath.exp(-1.5 * t), LINE),
    "erlang(3, 2)": (lambda t: 4 * t**2 * mpmath.exp(-2 * t), LINE),
    "gamma(a, 2)": (lambda t: mpmath.sqrt(8 * t) * mpmath.exp(-2 * t) / mpmath.gamma(1.5), LINE),
    "uniform(1/2, a)": (lambda t: mpmath.mpf(1), [0.5, 1, 1.5]),
    "weibull(a, 2)": (lambda t: 0.75 * mpmath.sqrt(t / 2) * mpmath.exp(-((t / 2) ** 1.5)), LINE),
    "lognormal(-1, 1/2)": (lambda t: mpmath.npdf(mpmath.log(t), -1, HALF) / t, LINE),
    "hyperexponential([1/4, 3/4], [1, 2])": (lambda t: mpmath.exp(-t) / 4 + 1.5 * mpmath.exp(-2 * t), LINE),
    "phase_type([1, 0], [[-2, 1], [1, -2]])": (lambda t: mpmath.exp(-t), LINE),
    "phase_type([1, 0], [[-1, 1], [0, -2]])": (lambda t: 2 * mpmath.exp(-t) - 2 * mpmath.exp(-2 * t), LINE),
}


def value(measure, digits=20, **parameters):
    return mpmath.mpf(CHAIN.solve(parameters, measure, digits=digits).to_json()["measures"][measure])


def exact(measure, **parameters):
    return CHAIN.solve(parameters, measure, exact=True)[measure]


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workdps(22):
        yield


@pytest.mark.parametrize("law", DENSITIES)
def test_each_measure_of_a_time_agrees_with_quadrature(law):
    f, cuts = DENSITIES[law]
    expected = {
        f"moment({law}, 2)": mpmath.quad(lambda t: t**2 * f(t), cuts),
        f"lst({law}, 1/2, 3)": mpmath.quad(lambda t: -(t**3) * mpmath.exp(-t / 2) * f(t), cuts),
        f"cdf({law}, 1)": mpmath.quad(f, [cuts[0], 1]),
        f"density({law}, 1)": f(mpmath.mpf(1)),
        f"cdf({law}, quantile({law}, 1/4))": 0.25,
    }
    for measure, number in expected.items():
        assert abs(value(measure) / number - 1) < 1e-17, measure
    assert exact(f"cdf({law}, -a)") == 0
    assert exact(f"lst({law}, 0)") == 1


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("variance(erlang(3, a))", "4/3"),
        ("moment(geometric(1/3), 3)", "111"),  # (6 - 6p + p^2)/p^3
        ("pgf(geometric(1/3), 0, 3)/6", "4/27"),
        ("pgf(discrete([1/2, 1/3, 1/6]), 1/2, 1)", "23/24"),
        ("moment(weibull(1/2, a), 1)", "3"),
        ("quantile(deterministic(a), 1/2)", "3/2"),
        ("moment(passage(n == 1), 1)", "2/3"),
        ("root(2*a*z^2 - 4*z + 1, z, 0, 1)", "1/3"),  # its other zero is the end 1
        ("root(n^2 - 4, n, 0, inf)", "2"),
        ("diff(root(z^2 - 6*a, z, 0, 9), a)", "1"),
        ("root(z - mean(n), z, 0, 1)", "1/2"),
    ],
)
def test_what_is_rational_is_exact(measure, expected):
    assert str(exact(measure)) == expected


def test_a_root_beside_a_zero_at_its_end():
    for load in ("2", "1 + 1e-12"):
        a = Fraction(2) if load == "2" else 1 + Fraction(1, 10**12)
        with mpmath.workdps(60):
            rho = mpmath.mpf(a.numerator) / a.denominator
            expected = -mpmath.lambertw(-rho * mpmath.exp(-rho)).real / rho
        assert abs(value("root(lst(deterministic(1), a - a*z) - z, z, 0, 1)", a=load) - expected) < 1e-19
    r = value("root(lst(weibull(1/2, 1), 2 - 2*z) - z, z, 0, 1)")
    assert abs(mpmath.quad(lambda x: mpmath.exp(-x - (2 - 2 * r) * x**2), [0, 2, 12]) - r) < 1e-18


@pytest.mark.parametrize(
    "measure",
    [
        "root(a*z^4 - (a + 2)*z + 2, z, 0, 1)",
        "root(lst(uniform(0, 2), a - a*z) - z, z, 0, 1)",
        "lst(weibull(a, a), a, 1)",
        "lst(lognormal(a, a), a)",
        "quantile(lognormal(a, a), a/4)",
        "density(gamma(1/2, a), a)",
        "quantile(hyperexponential([1/2, 1/2], [a, 1]), 1/2)",
    ],
)
def test_derivatives_agree_with_differences(measure):
    above, below = (value(measure, a=a) for a in ("1.5000001", "1.4999999"))
    assert abs(value(f"diff({measure}, a)") / ((above - below) * 5_000_000) - 1) < 1e-10


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("root(z^2 + a, z, 0, 1)", "no zero"),
        ("root(z - 1, z, 0, 1)", "no zero"),
        ("root(z^2 - a, z, -2, 2)", "2 zeros"),
        ("root(exp(z) - 3*z, z, 0, 2)", "more than one zero"),
        ("root(exp(z) + 1/(z - 1/3), z, 0, 1)", "a pole"),
        ("root(z, 1, 0, 1)", r"write root\(f, z, a, b\)"),
        ("lst(lognormal(0, 1), 1 - a)", "does not exist"),
        ("lst(erlang(2, 1), -a)", "does not exist"),
        ("pgf(geometric(1/2), 2*a)", "does not exist"),
        ("density(deterministic(1), 1)", "no density"),
        ("moment(exponential(1), -1)", "whole number from 0"),
        ("quantile(exponential(1), a)", "between 0 and 1"),
        ("moment(uniform(a, 1), 1)", r"uniform\(a, 1\) needs"),
        ("moment(discrete([1/2, 1/3]), 1)", "add up to 1"),
        ("moment(phase_type([1, 0], [[-1, 1], [1, -1]]), 1)", "a way to the end"),
        ("moment(hyperexponential([1], [1, 2]), 1)", "as many rates"),
        ("lst(geometric(1/2), 1)", "is a count"),
        ("moment(a, 1)", "not a law"),
        ("1 + erlang(2, 1)", "not a number"),
        ("moment(wait(flop, n), 1)", "did you mean 'flip'"),
        ("moment(stay(n > a), 1)", "'a' is a parameter"),
    ],
)
def test_what_has_no_value_says_why(measure, words):
    with pytest.raises(derive.DeriveError, match=words):
        CHAIN.solve(measures=measure)[measure]


def test_many_phases_with_an_irrational_point():
    n = 25
    rows = [[{i: "-a", i + 1: "a"}.get(j, "0") for j in range(n)] for i in range(n)]
    law = f"phase_type({[1] + [0] * (n - 1)}, {rows})".replace("'", "")
    assert abs(value(f"lst({law}, sqrt(2), 3)/lst(erlang({n}, a), sqrt(2), 3)") - 1) < 1e-19


def test_the_series_of_a_transform_has_the_moments():
    assert CHAIN.series("lst(weibull(1/2, 1), a)", "a", terms=3).lambdify()(1) == 1 - 2 + 12
    flip = {"to": {"n": "1 - n"}, "rate": "a"}
    model = derive.Model(state={"n": "0..1"}, parameters={"a": 1}, laws={"B": "general"}, transitions={"flip": flip})
    assert model.chain().series("lst(B, a)", "a").text == "1 - moment(B, 1)*a"


@pytest.mark.slow
def test_a_search_and_a_kernel_with_a_measure_that_has_no_formula():
    best = MODEL.optimize("(lst(weibull(2, a), 1) - 1/2)^2", {"a": "0.1..3"}, starts=1, progress=False).best["a"]
    assert abs(value("lst(weibull(2, a), 1)", a=best) - 0.5) < 1e-6
    with pytest.raises(derive.LimitError, match="lst"):
        CHAIN.kernel("lst(weibull(2, a), 1)", "numpy")


def test_verify_takes_roots():
    assert CHAIN.verify("mean(n)*root(z^3 + z - a, z, -1, 1e9)", points=1).passed


def test_a_formula_keeps_the_condition_under_which_a_transform_exists():
    formula = CHAIN.formula("lst(exponential(1), a - 2)")
    assert formula.lambdify()(3) == 0.5
    assert (exact(formula.domain, a=1), exact(formula.domain, a=1.01)) == (0, 1)


def test_a_root_reads_back_from_text_and_from_sympy():
    formula = CHAIN.formula("root(z^3 + z - a, z, 0, 9) + lst(hyperexponential([1/2, 1/2], [1, 2]), 1)")
    expected = mpmath.findroot(lambda z: z**3 + z - 1.5, 1) + mpmath.mpf(7) / 12
    assert abs(value(formula.text) - expected) < 1e-18
    assert abs(float(next(iter(CHAIN.solve(measures=formula.expr).values()))) - expected) < 1e-14
    (a,) = formula.expr.free_symbols
    assert abs(mpmath.mpf(str(formula.expr.subs(a, sympy.Rational(3, 2)).evalf(22))) - expected) < 1e-20
    assert "\\operatorname{root}_{0 < z < 9}" in formula.latex
    with pytest.raises(derive.LimitError, match=r"root\(.*cannot be written in MATLAB"):
        MODEL.export("matlab", formula.text)
