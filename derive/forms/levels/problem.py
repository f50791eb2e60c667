"""An endless chain with some parameters set, solved in symbols for the long run and for some passages."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

from derive.algebra.factored import Factored
from derive.chain.admitted import admitted
from derive.chain.levels import Levels
from derive.errors import InputError, Unavailable
from derive.forms.birth_death.records import Unstable
from derive.forms.fixed.univariate import terms_of
from derive.forms.levels.generating import Stationary, Tail
from derive.forms.levels.rates import BY_SOLVE, Rates
from derive.forms.levels.symbols import Parameters, Symbols
from derive.forms.levels.zeros import Zeros
from derive.language import tree
from derive.language.tree import FALSE, ZERO, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.points import point_with
from derive.model import settings
from derive.model.scope import scope_of

ROOM = 16  # variables beside the parameters


class Problem:
    """`stops` are the conditions at which passages end; FALSE stands for the long run.

    Attributes:
        conditions: those of the `domain`, with what the model's assumptions imply.
    """

    def __init__(self, levels: Levels, given: Mapping[str, Fraction], stops: Sequence[Expr], room: int = ROOM) -> None:
        definition = levels.definition
        self.levels, self.given = levels, given
        self.defaults = settings.default_values(definition)
        self.field = field = Symbols(
            len({*definition.parameters, *self.defaults}) + room, scope_of(definition).roles, definition.signed
        )
        for name, parameter in definition.parameters.items():
            if name not in given and not parameter.is_list:
                field.position(tree.name(name))
        self.evaluate = Parameters({**levels.sizes, **given}, field)
        self.rates = {stop: Rates(levels, self.evaluate, stop) for stop in stops}
        self.conditions: list[Condition] = []
        positive = (x for rates in self.rates.values() for x in rates.positive.values())
        for rate in sorted(filter(field.doubtful_factors, positive), key=terms_of):
            if (test := field.positivity(rate)) == FALSE:
                raise InputError("the rates cannot all be positive")
            self.conditions.append(Condition(test, Reason.POSITIVE_RATE))
            field.constrain(rate)
        for stop, rates in self.rates.items():
            reason = Reason.STABILITY if stop == FALSE else Reason.RECURRENCE
            self.conditions += [Condition(test, reason) for test in rates.stability()]
        self._solved: dict[Expr, Stationary] = {}

    def domain(self, more: Sequence[Condition] = ()) -> Domain:
        """The stability condition stays, even if the model assumes it."""
        presumed = (Condition(test, Reason.DEFINED) for test in self.field.presumed)
        whole = Domain.of([*self.conditions, *more, *presumed])
        rest = whole.without(Reason.STABILITY)
        if rest.conditions:
            rest = rest.within(admitted(self.levels.definition, {**self.levels.sizes, **self.given}))
        return whole.only(Reason.STABILITY) & rest

    @property
    def load(self) -> Factored | None:
        """The mean rate of rising over that of falling, if stability is that this one number be below 1."""
        drifts = [drift for rates in self.rates.values() for drift in rates.drifts if all(drift)]
        return self.field.ring.reduced(drifts[0][0] / drifts[0][1]) if len(drifts) == 1 else None

    @cached_property
    def zeros(self) -> Zeros:
        return Zeros(self.field, self.field.position(tree.name("?z")))

    @cached_property
    def tails(self) -> dict[Expr, Tail]:
        self._enter_the_domain()
        tails = {stop: Tail(rates, self.zeros) for stop, rates in self.rates.items()}
        self.zeros.settle()
        return tails

    def stationary(self, stop: Expr = FALSE) -> Stationary:
        if stop not in self._solved:
            self._solved[stop] = Stationary(self.tails[stop])
        return self._solved[stop]

    def _enter_the_domain(self) -> None:
        """Take the chain to be stable, and find a sample at which it is."""
        field = self.field
        for condition in self.conditions:
            if condition.test == FALSE and condition.reason is Reason.STABILITY:
                raise Unstable("no steady state: the level does not fall faster than it rises")
            if condition.test == FALSE:
                raise Unavailable("the chain may stray for ever before the passage ends", BY_SOLVE)
        used = {k for rates in self.rates.values() for x in rates.positive.values() for k in field.used(x)}
        for k in sorted(k for k in used & field.signed if field.variables[k].op != "name"):
            self.conditions.append(Condition(tree.node("gt", field.variables[k], ZERO), Reason.DEFINED))
            field.signed.remove(k)
        for rates in self.rates.values():
            for up, down in rates.drifts:
                field.constrain(down - up)
        usual = [self.defaults.get(variable.name) or Fraction(1, 2) for variable in field.variables]
        for start in (usual, [Fraction(1, 2)] * len(usual), [Fraction(1, 3 ** (k % 7)) for k in range(len(usual))]):
            point = point_with(field.constraints, [x * (1 - Fraction(1, 17 + 6 * k)) for k, x in enumerate(start)])
            if point is not None:
                field.sample = point
                return
        raise Unavailable(f"no parameters were found for which {Domain.of(self.conditions)}")
