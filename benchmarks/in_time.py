"""The closed form of a probability at the time t, beside SymPy's exponential of the generator.

Each run of either starts with empty caches. SymPy is given the generator, and gives all entries of its exponential,
unsimplified. derive starts from the model and gives one entry, held against the certified solver and written as text.
"""

import sys
from fractions import Fraction

import derive
from benchmarks.harness import duration, note, report, timed

CAP = 8
POINT = {"a": Fraction(2, 7), "b": Fraction(5, 3), "t": Fraction(3, 4)}
# Rates up and down in the state n of 0..N: roots that are plain, that are repeated, and that have no radicals.
CHAINS = {
    "independent units": ("(N - n)*a", "n*b"),
    "cold and warm spares, no repair": ("a + (N - n - 1)*b", "0"),
    "equal stages": ("a", "0"),
    "a queue with one server": ("a", "b"),
    "machines with one repairer": ("(N - n)*a", "b"),
}
STATES = {
    "independent units": (3, 6, 10),
    "cold and warm spares, no repair": (3, 6),
    "equal stages": (3, 10),
    "a queue with one server": (3, 4),
    "machines with one repairer": (3,),
}


def _model(name):
    up, down = CHAINS[name]
    moves = {
        "up": {"when": "n < N", "to": {"n": "n + 1"}, "rate": up},
        "down": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": down},
    }
    return derive.Model(sizes={"N": 2}, parameters={"a": 1, "b": 2}, state={"n": "0..N"}, transitions=moves)


def _value(expr):
    return [complex(expr.subs({x: POINT[x.name] for x in expr.free_symbols}).evalf(30)).real]


def _forget():
    """Empty derive's caches of results. Those without a bound hold what is made once, such as the grammar."""
    for module in [module for name, module in sys.modules.items() if name.startswith("derive.")]:
        for cached in vars(module).values():
            if hasattr(cached, "cache_info") and cached.cache_info().maxsize:
                cached.cache_clear()


def ours(name, states):
    chain = _model(name).chain(N=states - 1)
    _forget()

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
        for states in STATES[name]:
            job, own = f"P(t) in closed form: {name}, {states} states", timed("derive", ours, name, states)
            try:
                report(job, own, timed("SymPy Matrix.exp", sympy_exponential, name, states, cap=CAP), 1e-12)
            except EOFError:  # its process has raised, as it does where the roots have no radicals
                note(f"{job}: {duration(own.seconds)}; SymPy's Matrix.exp gives up")
