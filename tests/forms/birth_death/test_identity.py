import pytest

from derive.chain.admitted import admitted
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.identity import identical
from derive.language.parser import parse
from derive.logic import Region
from derive.model import reader
from derive.model.scope import scope_of

RHO, LOAD = "(lambda/mu)", "(lambda/(c*mu))"
ERLANG = f"sum({RHO}^k/factorial(k), k, 0, c - 1)"
WAITING = f"{RHO}^c/(factorial(c)*(1 - {LOAD}))"
REPAIR = f"binomial(M, k)*{RHO}^k*(1 if k <= R else factorial(k)/(factorial(R)*R^(k - R)))"


def proves(model, measure, formula):
    definition = reader.load(model)
    found = general_form(definition, {"m": scope_of(definition).measure(measure)}, check=False)
    return identical(admitted(definition).where(found.stability), found.formulas["m"], parse(formula))


@pytest.mark.parametrize(
    ("model", "measure", "formula"),
    [
        ("erlang-b", "B", f"{RHO}^c/factorial(c)/({ERLANG} + {RHO}^c/factorial(c))"),
        ("erlang-c", "C", f"{WAITING}/({ERLANG} + {WAITING})"),
        ("erlang-c", "Lq", f"{WAITING}/({ERLANG} + {WAITING})*{LOAD}/(1 - {LOAD})"),
        ("mm1", "L", f"sum(k*(1 - {RHO})*{RHO}^k, k, 0, inf)"),
        ("mmck", "P0", f"1/({ERLANG} + {RHO}^c/factorial(c)*sum({LOAD}^k, k, 0, K - c))"),
        ("machine-repair", "P0", f"1/sum({REPAIR}, k, 0, M)"),
        ("engset", "E", f"binomial(N, c)*{RHO}^c/sum(falling(N, k)*{RHO}^k/factorial(k), k, 0, c)"),
        ("erlang-b", "P0", "1/sum(prod(lambda/(i*mu), i, 1, k), k, 0, c)"),
    ],
)
def test_textbook_formulas_are_proved_and_near_misses_are_not(model, measure, formula):
    assert proves(model, measure, formula)
    assert not proves(model, measure, formula.replace("k, 0,", "k, 2,"))


@pytest.mark.parametrize(
    ("left", "right", "is_identity"),
    [
        ("binomial(a + b, a)", "binomial(a + b, b)", True),
        ("factorial(a + 1)", "(a + 1)*factorial(a)", True),
        ("4^a*x^(a + 1)", "(2*x)^a*2^a*x", True),
        ("sum(k, k, 1, a)", "a*(a + 1)/2", True),
        ("sum(k, k, b, a)", "a*(a + 1)/2 - b*(b - 1)/2", False),
        ("b^(a - 1)*b", "b^a", False),
        ("sum(x^k, k, 0, a)", "(1 - x^(a + 1))/(1 - x) if x != 1 else a", False),
        ("sum(x^k, k, 0, a)", "(1 - x^(a + 1))/(1 - x) if x != 1 else a + 1", True),
        ("sum(x^k, k, 0, inf)", "1/(1 - x)", False),
        ("min(a, b) + max(a, b)", "a + b", True),
        ("binomial(a, b)*factorial(b)", "falling(a, b + 1)", False),
        ("sqrt((x - 1)^2)", "x - 1", False),
        ("prod(x + k, k, 1, a + 1)", "(x + 1)*rising(x + 2, a)", True),
        ("prod(x - k, k, 0, a)", "(-1)^(a + 1)*rising(-x, a + 1)", True),
        ("prod(x + k^2, k, 0, a)", "x*prod(x + (k + 1)^2, k, 0, a - 1)", True),
        ("prod(x + k^2, k, 0, a)", "prod(x + (k + 1)^2, k, 0, a)", False),
        ("prod(k^2 - b, k, 0, a)/prod(k^2 - b, k, 0, a + 1)", "1", False),
        ("sum(k*factorial(k), k, 0, a)", "factorial(a + 1) - 1", True),
        ("sum(k*factorial(k), k, 0, a)", "factorial(a + 1)", False),
        ("sum(rising(x, k)/factorial(k), k, 0, a)", "rising(x + 1, a)/factorial(a)", True),
        ("sum(sum(1 if j <= b else 0, j, 0, k), k, 0, a)", "sum(min(k, b) + 1, k, 0, a)", True),
        ("inf if a == b else 1", "1", False),
    ],
)
def test_identities_in_whole_numbers_from_zero(left, right, is_identity):
    region = Region("ab", "x", [parse("a >= 0 and b >= 0")])
    assert identical(region, parse(left), parse(right)) == is_identity
