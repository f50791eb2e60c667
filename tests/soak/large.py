"""The methods for large chains, on chains that are small enough for the oracle.

The thresholds are lowered, so the iteration, the steps in C and the sifting of edges in NumPy all take part. What is
judged is the ball itself, before any rounding: it must hold the oracle's value.
"""

import math
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from unittest.mock import patch

from flint import arb, ctx, fmpq

from derive.chain import edges
from derive.language.balls import Imprecise
from derive.solve import fixed_point, iteration, native, slopes, stepping, transient
from derive.solve.certified import Certified
from derive.solve.solver import Solver
from soak import claims

_STEPPING_SECONDS = 0.1  # as the stepper estimates them, so the same on every machine


def measures(draft, random):
    """Each with a precision. The times go from far less than one step to far more than can be taken."""
    x, c = random.choice(draft.rewards), random.choice(draft.conditions[:3])
    found = [(claims.measure(draft, random), bits) for bits in (112, 112, 260)]
    found += [(f"diff(mean({x}), mu)", 112), (f"diff(time_to({c}), lambda)", 112)]
    times = random.sample(["1/10^9", "1/3", "40", "3000", "10^6", "10^9", "10^15", "10^30"], 5)
    found += [(f"at({claims.measure_in_time(draft, random)}, {time})", 120) for time in times]
    time = random.choice(["1/10^9", "1/3", "2"])
    found.append((f"at({claims.measure_in_time(draft, random)}, {time})", random.choice([140, 200, 250])))
    found.append((f"at(mean({x}) + diff(mean({x}), mu), {time})", 112))
    # A round of refinement gains some fifty bits here, so the bound is tight only at some precisions.
    return found + [(claims.measure(draft, random), bits) for bits in random.sample(range(113, 330), 5)]


@contextmanager
def as_if_large():
    """Gives a list of the results of the iteration and the stepper. Where one has none, nothing else is tried."""
    outcomes, iterated, at, sums = [], iteration.iterated, stepping.Stepper.at, fixed_point.FixedPowers.sums
    seconds = fixed_point.seconds

    def noted(result):
        if result is None:
            raise Imprecise
        outcomes.append(result)
        return result

    with ExitStack() as stack:
        for owner, name, value in [
            (edges, "MANY", 1),
            (native, "FEWEST_EDGES", 1),
            (transient, "_STORED", 0),
            (transient, "_BRIEF", 0),
            (iteration, "pays", lambda network, in_python=False: network.size > 1),
            (iteration, "iterated", lambda *arguments: noted(iterated(*arguments))),
            (slopes, "iterated", lambda *arguments: noted(iterated(*arguments))),
            (stepping.Stepper, "at", lambda self, time, _: noted(at(self, time, _STEPPING_SECONDS))),
            (fixed_point, "seconds", lambda *arguments: 0 if seconds(*arguments) < 0.1 else math.inf),
            (fixed_point.FixedPowers, "sums", lambda *arguments: noted(sums(*arguments))),
        ]:
            stack.enter_context(patch.object(owner, name, value))
        yield outcomes


def enclosure(model, measure, bits):
    """The measure's ball or exact value; None unless the methods for large chains have found it."""
    with as_if_large() as outcomes, ctx.workprec(bits):
        chain = model.chain()
        (expr,) = chain._chain.scope.select([measure]).values()
        try:
            value = Solver(chain._chain, chain._values({}), Certified()).measure(expr)
        except Imprecise:
            return None
    return value if outcomes else None


def holds(value, expected, measure):
    """The oracle has a value at a time to 2^-390 of that time, and a derivative to about 45 digits."""
    if not isinstance(value, arb):
        return value == expected
    with ctx.workprec(2000):
        truth = arb(fmpq(*Fraction(expected).as_integer_ratio()))
        slack = arb(2) ** -280 if measure.startswith("at(") else 0
        if "diff(" in measure:
            slack += (abs(truth) + abs(value)) * 1e-45 + value.rad() * 1e-9
        return value.overlaps(truth + arb(0, arb(slack).abs_upper()))
