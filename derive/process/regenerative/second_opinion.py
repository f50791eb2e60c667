"""A formula in general laws, held against certified values for several laws.

Two of them are phase-type, so their values come from an ordinary chain, and share no step with the formula.
"""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import arb

from derive import limits
from derive.errors import InputError, LimitError
from derive.forms.fixed.formula import ClosedForm
from derive.language.balls import Balls, Imprecise, climb, rungs
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.laws import put_laws
from derive.language.rewrite import specialise
from derive.language.tree import Exact, Expr
from derive.model import settings
from derive.model.adapted import with_laws
from derive.model.definition import Definition
from derive.process.face import Process, Values

_TIMES = ("erlang(2, 7/3)", "hyperexponential([1/3, 2/3], [3/4, 11/5])", "deterministic(5/7)")
_COUNT = "geometric(2/3)"
_S = Fraction(5, 11)  # at which a transform is compared
_DIGITS, _POINTS = 20, 6
_LONGEST = 200_000  # nodes of a formula that is evaluated
_UNCHECKED = "It was not compared with numbers: no values were found at which both can be had."


def confirm(
    process: Process, build: Callable[[Definition, Mapping[str, int]], Process], form: ClosedForm, measure: Expr,
    given: Values, variable: str = "",
) -> ClosedForm:  # fmt: skip
    """The formula of a measure, which may have a further `variable`; with a note, if it could not be compared."""
    general = [law for law in process.scope.laws.values() if law.is_general]
    is_compared = False
    for turn in range(len(_TIMES) if general else 1):
        laws = {law.name: _COUNT if law.is_count else _TIMES[(turn + k) % len(_TIMES)] for k, law in enumerate(general)}
        pair = None
        with suppress(InputError), limits.optional():
            limits.require("nodes", form.tree.size * limits.current().nodes / _LONGEST, "the formula")
            other = build(with_laws(process.definition, laws), process.sizes) if general else process
            pair = _both_values(other, form, measure, given, variable, turn)
        if pair is not None:
            is_compared, (values, found, true) = True, pair
            if not (found == true if is_infinite(found) or is_infinite(true) else found.overlaps(arb(true))):
                raise LimitError(
                    f"the formula is withheld: it gives {found} at {settings.describe(values)}, and the solver {true}",
                    "please report this model",
                )
    return form if is_compared else replace(form, notes=(*form.notes, _UNCHECKED))


def _both_values(
    process: Process, form: ClosedForm, measure: Expr, given: Values, variable: str, seed: int
) -> tuple[Values, Value, Value] | None:
    """A point, with the formula's value and the true one."""
    laws = {name: law.law for name, law in process.scope.laws.items() if law.law is not None}
    measure, domain = put_laws(measure, laws), form.domain.mapped(lambda x: put_laws(x, laws))
    for values in _points(process, given, seed):
        point: dict[str, Exact] = {**process.sizes, **values, variable: _S}
        with suppress(InputError, Imprecise):
            if domain.holds_at(point) is False:
                continue
            asked = {"": specialise(measure, {variable: _S})}
            true = process.solve(values, asked, _DIGITS)[0].number("").value
            found = _value(put_laws(form.tree, laws), point)
            return values, found, true
    return None


def _points(process: Process, given: Values, seed: int) -> Iterator[Values]:
    """Near the defaults, and at last the defaults themselves."""
    seeded, definition = random.Random(seed), process.definition
    blank = {name: Fraction(1, 2) for name, p in definition.parameters.items() if p.default is None}
    with suppress(InputError):
        defaults = settings.complete_values(definition, process.sizes, {**blank, **given})
        for _ in range(_POINTS):
            moved = {name: (x or 1) * Fraction(seeded.randint(70, 96), 97) for name, x in defaults.items()}
            values = {name: x if name in given or name.endswith("[]") else moved[name] for name, x in defaults.items()}
            if not settings.broken_assumption(definition, {**process.sizes, **values}):
                yield values
        yield defaults


def _value(expr: Expr, point: Mapping[str, Value]) -> Value:
    def work(_: int) -> Value:
        value = Balls().lift(Evaluator(point, Balls())(expr))
        if not is_infinite(value) and value.rel_accuracy_bits() < 40 and not abs(value) < 1e-60:
            raise Imprecise
        return value

    return climb(work, rungs(64, 48, 1000))
