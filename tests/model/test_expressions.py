"""Settings that are expressions, against the same formula with the substitution made afterwards."""

import pytest
import sympy

import derive

rate, mu, N = sympy.symbols("lambda mu N")


@pytest.mark.parametrize("method", ["formula", "laplace"])
def test_a_rate_is_set_to_a_multiple_of_another(method):
    ask = getattr(derive.load("threshold-recovery").chain(M=2, q=1), method)
    numbers = {"alpha": 1, "beta": 2, "nu": 3}
    assert sympy.cancel(ask("EN", numbers | {"mu": "2*lambda"}).expr - ask("EN", numbers).expr.subs(mu, 2 * rate)) == 0


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("formula mmck L --rational", "L = 4/7"),
        ("formula mmck P0 --laplace --set K=c", "(s + 2*lambda)/(s*(s + 3*lambda))"),
        ("formula mmck blocking --time t --set K=c", "(1 - exp(-3*lambda*t))/3"),
        ("equations mmck", "2*lambda"),
        ("export mmck P0 --to matlab --set K=c", "P0 = @() 2/3"),
    ],
)
def test_the_commands_take_expressions(run, command, expected):
    name, model, *rest = command.split()
    assert expected in run(name, model, "--set", "c=1,K=2*c,mu=2*lambda", *rest).out


@pytest.mark.parametrize(
    ("claim", "settings", "verdict"),
    [
        ("Lq == 0", {"K": "c"}, "proved"),
        ("Lq == 0", {"K": "c + 1"}, "refuted"),
        ("L == K/2", {"c": 1, "mu": "lambda"}, "proved"),
        ("blocking == lambda/(lambda + mu)", {"c": 1, "K": "c", "mu": "2*lambda"}, "proved"),
    ],
)
def test_a_claim_is_about_the_special_case(claim, settings, verdict):
    assert derive.load("mmck").check(claim, set=settings).verdict == verdict


@pytest.mark.parametrize("claim", ["diff(P0, lambda) == 0", "elasticity(P0, mu) == 0"])
def test_a_claim_on_a_derivative_by_a_tied_name_is_refused(claim):
    with pytest.raises(derive.InputError, match="ties to another name"):
        derive.load("mmck").check(claim, set={"mu": "2*lambda"})


def test_a_kernel_has_no_input_for_a_tied_parameter():
    chain = derive.load("mmck").chain(c=1, K="c + 1")
    kernel = chain.kernel("P0", "numpy", defaults={"mu": "lambda^2"})
    assert kernel({"lambda": [1, 2]})["P0"].tolist() == pytest.approx([1 / 3, 4 / 7], rel=1e-14)
    with pytest.raises(derive.InputError):
        kernel({"mu": 1})


def test_the_appendix_is_that_of_the_special_case(run):
    text = run("appendix", "mmck", "P0", "--set", "K=c", "--set", "c=2,lambda=1,mu=1", "--sections", "values").out
    assert "0.4" in text  # 1/(1 + 1 + 1/2)


def test_an_endless_chain_takes_expressions():
    assert derive.load("multiple-vacations").chain().formula("L", {"mu": "2*lambda", "theta": "lambda"}).text == "2"


@pytest.mark.parametrize(
    ("measure", "settings", "why"),
    [
        ("diff(P0, lambda)", {"mu": "2*lambda"}, "derivative by lambda"),
        ("P0", {"mu": "lambda", "lambda": "mu"}, "comes back to itself"),
        ("P0", {"K": "c + 1"}, "is a size"),
    ],
)
def test_what_would_change_its_meaning_is_refused(measure, settings, why):
    with pytest.raises(derive.InputError, match=why):
        derive.load("mmck").chain().scheme(measure, settings)


def test_a_size_that_only_scales_rates_stays_a_symbol():
    moves = [("a", "b", "N*lambda"), ("b", "c", "(N - 1)*lambda"), ("b", "a", "mu"), ("c", "a", "mu"), ("a", "c", "1")]
    moves.append(("c", "b", "N*mu"))
    transitions = {f"{i}_{j}": {"when": f"x == {i}", "to": {"x": j}, "rate": r} for i, j, r in moves}
    model = derive.Model(
        state={"x": list("abc")}, transitions=transitions, sizes={"N": 3}, parameters={"lambda": 1, "mu": 2}
    )
    formula = model.formula("prob(x == c)")
    exact = model.chain(N=40).solve(measures="prob(x == c)", exact=True)["prob(x == c)"]
    assert formula.expr.subs({N: 40, rate: 1, mu: 2}) == exact
    assert "N > 1" in formula.domain
