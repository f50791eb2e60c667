"""The second opinion on a formula in time: its value in balls, against uniformisation, at seeded points."""

import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import arb

from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, OutOfTime, PastLimit
from derive.forms.fixed.formula import ClosedForm
from derive.forms.timed.parts import is_moment
from derive.language.balls import Balls, Imprecise, climb, rungs
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.tree import Expr
from derive.model import settings
from derive.solve.certified import Certified
from derive.solve.solver import Solver

_BITS = 80  # to which the two must agree
_TRIES = 12  # for a point in the domain

UNCHECKED = "No point of its domain was found at which to hold it against the certified solver."


class Disagreement(LimitError):
    """A formula is not what the solver finds. That is a fault of ours, and the formula is withheld."""


def confirm(
    form: ClosedForm, measure: Expr, given: Mapping[str, Fraction], chains: Iterable[MarkovChain], slack: float = 0
) -> ClosedForm:
    """The form, once it has been tried on each chain; with a note if it could be on none.

    `slack` bounds the error of a chain that is cut off.
    """
    tried = [_is_confirmed(form, measure, given, chain, slack) for chain in chains]
    return form if any(tried) else replace(form, notes=(*form.notes, UNCHECKED))


def _is_confirmed(
    form: ClosedForm, measure: Expr, given: Mapping[str, Fraction], chain: MarkovChain, slack: float
) -> bool:
    for point in _points(chain, measure, given):
        try:
            settings.check_assumptions(chain.definition, {**chain.sizes, **point})
            if not form.domain.holds_at({**chain.sizes, **point}):
                continue
            agree = climb(lambda _: _agree(form.tree, measure, chain, point, slack), rungs(_BITS, 48, 3000))  # noqa: B023
        except OutOfTime:
            raise
        except (InputError, Imprecise, PastLimit):
            continue
        if not agree:
            where = settings.describe({**chain.sizes, **point})
            raise Disagreement(f"the formula in time is withheld: it differs from the certified value at {where}")
        return True
    return False


def _points(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> Iterator[dict[str, Fraction]]:
    """Parameters below 1, above it, and near or at their defaults. A free time is about that of one move."""
    seeded, definition = random.Random(0), chain.definition
    defaults = settings.default_values(definition)
    rated = {name for terms in chain.rates for atom, _ in terms for name in atom.names}
    times = {name for node in measure.walk() if is_moment(node) for name in node.args[1].names} - rated
    names = [*(name for name, p in definition.parameters.items() if not p.is_list), *(x for x in defaults if "[" in x)]
    free = [x for x in dict.fromkeys(names) if x not in given and x.partition("[")[0] + "[]" not in given]
    for attempt in range(_TRIES):
        point = {name: value for name, value in given.items() if not name.endswith("[]")}
        for name in free:
            factor, default = Fraction(seeded.randint(30, 96), 97), defaults.get(name) or Fraction(1)
            point[name] = (factor, default * factor, default, 4 * factor)[attempt % 4]
        with suppress(DeriveError):
            atoms = Evaluator(point, Balls())
            rates = [sum(float(c) * float(atoms(atom)) for atom, c in terms) for terms in chain.rates]
            pace = Fraction(max(rates, default=1) or 1).limit_denominator(10**30) or Fraction(1)
            point |= {name: point[name] / _power_of_two(pace) for name in times.intersection(free)}
        yield point


def _power_of_two(value: Fraction) -> Fraction:
    return Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length())


def _agree(formula: Expr, measure: Expr, chain: MarkovChain, point: Mapping[str, Fraction], slack: float) -> bool:
    """Raises Imprecise while the balls overlap and are still wide."""
    balls = Certified()
    solver = Solver(chain, point, balls)
    solver.check_rates()
    true: Value = balls.lift(solver.measure(measure))
    own: Value = balls.lift(Evaluator({**chain.sizes, **point}, balls)(formula))
    if is_infinite(true) or is_infinite(own):
        return is_infinite(true) and is_infinite(own) and true == own
    gap = own - true + arb(0, slack * (1 + abs(true).upper()))
    if not gap.contains(0):
        return False
    if (own - true).rad() < arb(2) ** -_BITS * abs(true).upper().max(arb(2) ** -(4 * _BITS)):
        return True
    raise Imprecise
