"""The printed equations and blocks are read back as text, and held against generators at sizes of our own."""

import dataclasses
import functools
import itertools
import random
from fractions import Fraction

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import derive
from derive import limits
from derive.forms.equations import balance, blocks, check
from derive.language import parser, tree
from derive.language.evaluate import Evaluator

parse = functools.cache(parser.parse)


def move(when, to, rate, **each):
    return {"when": when, "to": to, "rate": rate} | ({"each": each} if each else {})


def model(state, sizes, *moves, **more):
    transitions = {f"t{k}": transition for k, transition in enumerate(moves)}
    return derive.Model(state=state, sizes=sizes, parameters=dict.fromkeys("abc", 1), transitions=transitions, **more)


UP, DOWN = move("n < N", {"n": "n + 1"}, "a"), move("n > 0", {"n": "n - 1"}, "b")
LINE = {"n": "0..N"}, {"N": 9, "B": 3}
MODELS = {
    "reset": model(*LINE, UP, DOWN, move("true", {"n": 0}, "c")),
    "batches": model(*LINE, move("n + k <= N", {"n": "n + k"}, "a*c^k", k="1..B"), DOWN, assume=["B >= 1"]),
    "overflow": model(
        *LINE,
        move("n < N", {"n": "min(n + k, N)"}, "a/B", k="1..B"),
        move("true", {"n": "max(n - B, 0)"}, "b"),
        assume=["1 <= B <= N"],
    ),
    "shocks": model(*LINE, UP, move("true", {"n": "n - k"}, "binomial(n, k)*c^k", k="0..n"), initial={"n": "N"}),
    "halving": model(*LINE, UP, move("true", {"n": "floor(n/2)"}, "b*n"), move("2*n <= N", {"n": "2*n"}, "c")),
    "squares": model(*LINE, DOWN, move("n^2 < N", {"n": "n^2 + 1"}, "a/(n + 1)")),
    "pairs": model(
        {"n": "0..2*N"}, {"N": 5}, move("n < 2*N", {"n": "n + 2"}, "a"), move("true", {"n": "n - 2"}, "n*b")
    ),
    "epidemic": model(
        {"s": "0..N", "i": "0..N"},
        {"N": 8},
        move("true", {"s": "s - 1", "i": "i + 1"}, "a*s*i/N"),
        move("true", {"i": "i - 1"}, "b*i"),
        initial={"s": "N - 1", "i": 1},
    ),
    "stages": model(
        {"n": "0..N", "j": "1..B"},
        {"N": 6, "B": 4},
        UP,
        move("n > 0", {"j": "mod(j, B) + 1", "n": "n - 1 if j == B else n"}, "B*b"),
    ),
    "two indices": model(
        {"n": "0..B", "j": "0..B"},
        {"B": 3},
        move("true", {"n": "n - k", "j": "j - l"}, "a", k="0..n", l="0..j"),
        move("n < B and j < B", {"n": "n + 1", "j": "j + 1"}, "b"),
    ),
    "components": model(
        {f"x{k}": ["up", "down"] for k in range(6)},
        {},
        *(move("true", {f"x{k}": f"up if x{k} == down else down"}, f"a if x{k} == up else b") for k in range(6)),
    ),
}
PAPERS = {
    "single-vacation": [(2, 0, 2, 2), (1, 1, 3, 1), (3, 2, 9, 1), (9, 5, 11, 4)],
    "threshold-recovery": [(1, 1), (2, 2), (13, 1), (14, 13)],
    "team-vacations": [(2, 1, 4, 1, 3), (3, 1, 9, 2, 4), (9, 4, 14, 3, 4), (2, 2, 1, 5, 0)],
    "unreliable-service": [(1, 0, 1, 1), (3, 1, 3, 4), (12, 4, 2, 9)],
    "mixed-spares": [(10, 3, 2, 2, 2, 6, 2), (1, 0, 1, 1, 0, 1, 1)],
}


class Reader(Evaluator):
    """The printed text of a system, in one state of a chain."""

    def __init__(self, printed, chain, values, probabilities):
        codes = chain._chain.scope.codes
        super().__init__({**codes, **chain.sizes, **{k: codes.get(v, v) for k, v in values.items()}})
        self.context = printed, chain, probabilities
        self.values.update((k, self(parse(text))) for k, text in printed["rates"].items() if k.isidentifier())

    def __call__(self, expr):
        expr = parse(expr) if isinstance(expr, str) else expr
        absent = expr.op == "mul" and expr.args[-1].name == "P" and not self(expr.args[-1])
        return 0 if absent else super().__call__(expr)

    def special(self, expr):
        probabilities, point = self.context[2], tuple(map(self, expr.args))
        if expr.name == "P":
            return probabilities.get(point, 0)
        return self.rate(expr.name, point)

    def rate(self, name, point):
        printed, chain, probabilities = self.context
        for head, text in ((parse(head), text) for head, text in printed["rates"].items()):
            if (head.op, head.name) == ("call", name):
                free = {
                    x.name: v for x, v in zip(head.args, point) if x.name and x.name not in chain._chain.scope.codes
                }
                inner = Reader(printed, chain, {**self.values, **free}, probabilities)
                if tuple(map(inner, head.args)) == point:
                    return inner(text)
        raise AssertionError(name)


def numeric(chain):
    """Arbitrary parameters, and the generator there, by states."""
    seeded = random.Random(1)
    values = {name: Fraction(seeded.randint(1, 999), 37) for name in chain._values({})}
    states, rates = chain._chain.states, {}
    for (i, j), terms in chain._chain.entries().items():
        rate = sum(c * Evaluator(values)(atom) for atom, c in terms)
        rates[states[i], states[j]] = rate
        rates[states[i], states[i]] = rates.get((states[i], states[i]), 0) - rate
    return values, rates, {state: seeded.randint(1, 10**9) for state in states}


def assert_equations(printed, chain):
    values, rates, p = numeric(chain)
    change = dict.fromkeys(p, 0)
    for (source, target), rate in rates.items():
        change[target] += p[source] * rate
    for state in p:
        read = Reader(printed, chain, values | dict(zip(printed["variables"], state)), p)
        own = [
            e
            for e in printed["equations"]
            if tuple(map(read, parse(e["probability"]).args)) == state and read(e["condition"])
        ]
        assert len(own) <= 1
        assert sum(read(e["forward"]) for e in own) == change[state], state
        assert sum(read(tree.sub(*parse(e["balance"]).args)) for e in own) == -change[state]


def listed(printed, chain):
    """The states of the ranges that the printed list has."""
    scope, size = chain._chain.scope, Evaluator(chain.sizes)
    domains = [
        [scope.codes[x] for x in v.labels] or range(size(scope.ranges[name][0]), size(scope.ranges[name][1]) + 1)
        for name, v in chain._definition.variables.items()
    ]
    for state in itertools.product(*domains):
        read = Reader(printed, chain, dict(zip(printed["variables"], state)), {})
        if any(tuple(map(read, s["state"])) == state and read(s["condition"]) for s in printed["states"]):
            yield state


def assert_blocks(printed, chain):
    values, rates, p = numeric(chain)
    place, found = printed["variables"].index(printed["level"]), {}
    entries = []
    for b in printed["blocks"]:
        cells = [
            {"row": row, "column": column, "rate": rate, "condition": "true"}
            for row, line in zip(b.get("rows", ()), b.get("matrix", ()))
            for column, rate in zip(b["columns"], line)
        ]
        for e in b.get("entries", cells):
            ends = [[*x[:place], level, *x[place:]] for x, level in ((e["row"], b["from"]), (e["column"], b["to"]))]
            entries += [(*ends, f"({b['condition']}) and ({e['condition']})", e["rate"])] * (e["rate"] != "0")
    for state in p:
        here = Reader(printed, chain, values | dict(zip(printed["variables"], state)), p)
        for source, target, condition, rate in entries:
            if tuple(map(here, source)) == state:
                unknown = {k: x for k, x in enumerate(target) if x.isidentifier() and x not in here.values}
                for option in {tuple(other[k] for k in unknown) for other in p} if unknown else [()]:
                    read = (
                        Reader(printed, chain, here.values | dict(zip(unknown.values(), option)), p) if option else here
                    )
                    if read(condition) and (other := tuple(map(read, target))) in p:
                        found[state, other] = found.get((state, other), 0) + read(rate)
    assert {k: v for k, v in found.items() if v} == {k: v for k, v in rates.items() if v}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_models_at_large_and_degenerate_sizes(name):
    loaded = derive.load(name)
    equations, generator = loaded.equations().to_json(), loaded.blocks().to_json()
    for sizes in PAPERS[name]:
        chain = loaded.chain(dict(zip(loaded.sizes, sizes)))
        assert_equations(equations, chain)
        assert_blocks(generator, chain)
        assert set(listed(equations, chain)) == set(chain._chain.states)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_resets_families_and_other_updates(name):
    made = MODELS[name]
    printed = [made.equations().to_json(), made.equations(compact=True).to_json()]
    generator = made.blocks().to_json()
    for sizes in [{"N": 1, "B": 1}, {"N": 10, "B": 3}][: 1 + bool(made.sizes)]:
        chain = made.chain({size: sizes[size] for size in made.sizes})
        assert_equations(printed[0], chain)
        assert_equations(printed[1], chain)
        assert_blocks(generator, chain)
        if name in ("pairs", "epidemic", "stages"):
            assert set(listed(printed[0], chain)) == set(chain._chain.states)


def test_the_eleven_equations_of_yang_yen_and_chiang():
    """Their ranges, and their eq. 6 with P(1, n - 1) for its misprinted P(1, n + 1)."""
    printed = derive.load("threshold-recovery").equations(forward=True).to_json()["equations"]
    working = [(e["probability"], e["condition"]) for e in printed[3:7]]
    assert len(printed) == 11
    assert working == [
        ("P(working, 1)", "q > 1"),
        ("P(working, n)", "2 <= n <= q - 1"),
        ("P(working, n)", "q <= n <= M - 1"),
        ("P(working, M)", "true"),
    ]
    assert printed[5]["forward"] == (
        "-((M - n)*lambda + mu + alpha)*P(working, n) + (M - n + 1)*lambda*P(working, n - 1) + mu*P(working, n + 1)"
        " + nu*P(away, n) + beta*P(broken, n)"
    )


def test_wu_and_ke_have_no_fewer_equations_and_the_same_rates():
    printed = derive.load("single-vacation").equations().to_json()
    assert len(printed["equations"]) <= 11
    assert printed["rates"]["lambda(n)"].startswith("M*lambda + (S - n)*alpha if 0 <= n <= S - 1 else")
    assert "theta*P(away, R - V)" in next(
        e["balance"] for e in printed["equations"] if e["probability"] == "P(present, R - V)"
    )


def test_an_unbounded_model_is_solved_by_its_known_distribution():
    """M/M/1 with catastrophes has P(n) = (1 - z) z^n, where b z^2 - (a + b + c) z + a = 0: z = 1/2 at 3, 4, 1."""
    queue = model({"n": "0..inf"}, {}, move("true", {"n": "n + 1"}, "a"), DOWN, move("true", {"n": 0}, "c"))
    equations = queue.equations({"a": 3, "b": 4, "c": 1}).equations
    assert len(equations) == 2
    for equation, _ in equations:
        gap = (equation.lhs - equation.rhs).replace(sympy.Function("P"), lambda n: sympy.Rational(1, 2) ** (n + 1))
        assert sympy.simplify(gap.doit()) == 0


CONDITIONS = ["n > 0", "n < N", "n >= A", "n <= A", "n == A", "n != B", "j < B", "j > 0", "p == on", "p == off"]
CONDITIONS += ["n > j", "n + j < N", "(n < A or p == on)", "A < B", "true"]
STEPS = ["n + 1", "n - 1", "0", "N", "A", "min(n + 2, N)", "n - k", "n + k", "n + 1 if p == on else n - 1", "j"]
RATES = ["a", "n*b", "min(n, A)*c", "(N - n)*a + j*b", "a if n < B else c", "max(n - A, 0)*b + a", "c/(n + 1)"]


@st.composite
def random_models(draw):
    moves = []
    for _ in range(draw(st.integers(2, 4))):
        to = {"n": draw(st.sampled_from(["n", *STEPS]))}
        to |= draw(st.sampled_from([{}, {}, {"p": "on"}, {"p": "off if n == A else p"}, {"j": "j + 1"}, {"j": "0"}]))
        when = [*draw(st.lists(st.sampled_from(CONDITIONS), max_size=2)), f"0 <= ({to['n']}) <= N"]
        family = {"k": draw(st.sampled_from(["1..B", "0..n"]))} if "k" in to["n"] else {}
        moves.append(
            move(" and ".join(when + ["j < B"] * (to.get("j") == "j + 1")), to, draw(st.sampled_from(RATES)), **family)
        )
    return model({"p": ["off", "on"], "j": "0..B", "n": "0..N"}, {"N": 9, "A": 4, "B": 2}, UP, *moves)


@pytest.mark.slow
@settings(max_examples=4)
@given(random_models(), st.tuples(st.integers(0, 11), st.integers(0, 12), st.integers(0, 3)))
def test_random_models(made, sizes):
    chain = made.chain(dict(zip("NAB", sizes)))
    assume(len(chain.states) > 1)
    assert_equations(made.equations().to_json(), chain)
    assert_blocks(made.blocks().to_json(), chain)


def test_a_wrong_equation_or_block_is_withheld(monkeypatch):
    right = balance._equation

    def doubled(*arguments):
        equation = right(*arguments)
        return dataclasses.replace(equation, inflow=tree.mul(tree.num(2), equation.inflow))

    monkeypatch.setattr(balance, "_equation", doubled)
    monkeypatch.setattr(blocks, "gathered", lambda rates: rates[0])
    for derivation in (derive.load("mmck").equations, derive.load("mmck").blocks):
        with pytest.raises(check.Mismatch, match="withheld"):
            derivation()


def test_the_command(run, tmp_path):
    assert "d/dt P(n) = " in run("equations", "mm1", "--forward").out
    fixed = run("equations", "mmck", "--set", "K=50000,c=2,mu=3", "--json").json
    assert fixed["equations"][1]["condition"] == "1 <= n <= 49999"
    by_team = run("equations", "single-vacation", "--level", "team", "--json", "--out", tmp_path / "q.tex").json
    assert_blocks(by_team, derive.load("single-vacation").chain(M=3, S=2, R=3, V=1))
    assert (tmp_path / "q.tex").read_text().startswith("\\begin{aligned}")
    assert run("equations", "mmck", "--level", "m").status == 2
    assert run("equations", "mmck", "--set", "c=0").status == 2


def test_the_budget_stops_a_derivation(run, monkeypatch):
    clock = itertools.count()
    monkeypatch.setattr(limits.time, "monotonic", lambda: next(clock))
    stopped = run("equations", "team-vacations")
    assert (stopped.status, "--max seconds" in stopped.err) == (3, True)


def test_a_rate_function_takes_no_name_of_the_model():
    made = derive.Model(
        state={"n": "0..N"},
        sizes={"N": 3},
        parameters={"a": 1, "mu": [1, 2, 3]},
        measures={"up": "mean(n)", "r": "prob(n == 0)"},
        transitions={
            "up": move("n < N", {"n": "n + 1"}, "a*min(N - n, 2)"),
            "N": move("n > 1", {"n": "n - 2"}, "a*min(n, 3)"),
            "down": move("n > 0", {"n": "n - 1"}, "mu[min(n, 3)]"),
            "reset": move("n > 0", {"n": 0}, "min(n, 2)"),
        },
    )
    printed = made.equations().to_json()
    assert sorted(printed["rates"]) == ["N_1(n)", "down(n)", "reset(n)", "up_1(n)"]
    assert_equations(printed, made.chain(N=6))
