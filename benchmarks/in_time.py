"""The closed form of a probability at the time t, beside SymPy's exponential of the generator."""

from fractions import Fraction

import derive
from benchmarks.harness import duration, note, report, timed

CAP = 30
POINT = {"a": Fraction(2, 7), "b": Fraction(5, 3), "t": Fraction(3, 4)}
# Rates up and down in the state n of 0..N: roots that are plain, that are repeated, and that have no radicals.
CHAINS = {
    "independent units": ("(N - n)*a", "n*b"),
    "cold and warm spares, no repair": ("a + (N - n - 1)*b", "0"),
    "equal stages": ("a", "0"),
    "a queue with one server": ("a", "b"),
    "machines with one repairer": ("(N - n)*a", "b"),
}
STATES = (3, 4, 6, 10)


def _model(name):
    up, down = CHAINS[name]
    moves = {
        "up": {"when": "n < N", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    return derive.Model(sizes={"N": 2}, parameters={"a": 1, "b": 2}, state={"n": "0..N"}, transitions=moves)


def _value(expr):
    return [complex(expr.subs({x: POINT[x.name] for x in expr.free_symbols}).evalf(30)).real]


def ours(name, states):
    """The check against the certified solver, and the text, are on the clock."""
    chain = _model(name).chain(N=states - 1)

    def job():
        formula = chain.formula("prob(n == N)", time="t")
        return formula.text, formula

    return job, lambda found: _value(found[1].expr)


def sympy_exponential(name, states):
    import sympy

    generator = sympy.Matrix(_model(name).chain(N=states - 1).generator)
    generator = generator.subs({x: sympy.Symbol(x.name, positive=True) for x in generator.free_symbols})
    sympy.core.cache.clear_cache()
    return lambda: (generator * sympy.Symbol("t", positive=True)).exp()[0, -1], _value


def in_time():
    for name in CHAINS:
        for states in STATES:
            job, own = f"P(t) in closed form: {name}, {states} states", timed("derive", ours, name, states)
            try:
                report(job, own, timed("SymPy Matrix.exp", sympy_exponential, name, states, cap=CAP), 1e-12)
            except EOFError:  # its process has raised, as it does where the roots have no radicals
                note(f"{job}: {duration(own.seconds)}; SymPy's Matrix.exp gives up")
