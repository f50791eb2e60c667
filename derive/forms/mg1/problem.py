"""A model in one setting: its field, the equations of its long run and of its passages, and where they hold."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.admitted import admitted
from derive.chain.levels import Levels
from derive.chain.stages import Edge, Node, Stages
from derive.errors import DeriveError, InputError, UndefinedError, excerpt
from derive.forms.levels.symbols import Crowded
from derive.forms.mg1.balance import Balance
from derive.forms.mg1.expansions import Valuation
from derive.forms.mg1.steady import balance_of
from derive.forms.mg1.transforms import Setting, Transforms
from derive.language import tree
from derive.language.evaluate import is_infinite
from derive.language.printer import to_text
from derive.language.tree import ONE, Expr
from derive.logic.domain import Condition, Domain, Reason

Result = TypeVar("Result")

_ROOM, _MOST_ROOM = 24, 2000  # variables, beside the parameters
_KEPT = 12  # problems


class Problem:
    def __init__(self, levels: Levels, setting: Setting, room: int) -> None:
        self.levels, self.setting, self.room = levels, setting, room
        self.field = Transforms(setting, room + len(setting.definition.parameters.keys() - setting.given.keys()))
        self.symbolic = Valuation(self.field)
        self._stages: dict[tuple[Expr, ...], Stages] = {}
        self._balances: dict[tuple[Expr, ...], Balance] = {}
        self._granted: Domain | None = None
        self.kept: dict[object, Any] = {}  # what others have built on the field

    def stages(self, stops: tuple[Expr, ...] = ()) -> Stages:
        if stops not in self._stages:
            self._stages[stops] = Stages(self.levels, self._is_zero, stops)
        return self._stages[stops]

    def balance(self, stops: tuple[Expr, ...] = ()) -> Balance:
        if stops not in self._balances:
            self.granted()
            self._balances[stops] = balance_of(self.stages(stops), self.symbolic)
        return self._balances[stops]

    def _is_zero(self, rate: Expr) -> bool:
        try:
            value = self.field.reader(rate)
        except UndefinedError as error:
            raise InputError(f"the rate {excerpt(to_text(rate))} has no value: {error.cause}") from None
        if is_infinite(value):
            raise InputError(f"the rate {excerpt(to_text(rate))} is infinite")
        return not value

    def granted(self) -> Domain:
        """Raises the error of a rate that is negative, or of probabilities that do not add up to 1."""
        if self._granted is None:
            positive = list(self._positive_rates())
            conditions = Domain.of([*positive, *self._whole_probabilities(positive)])
            if conditions.conditions:
                conditions = conditions.within(admitted(self.setting.definition, self.setting.given))
            self._granted = conditions
        return self._granted

    def _error(self, node: Node, key: str, cause: str) -> DeriveError:
        return InputError(f"{self.setting.definition.place(key)}: {self.stages().describe(node)}, {cause}")

    def _positive_rates(self) -> Iterator[Condition]:
        field, stages = self.field, self.stages()
        rates: dict[Expr, tuple[Node, Edge]] = {}
        for node in stages.successors:
            for edge in stages.edges(node):
                rates.setdefault(edge.rate, (node, edge))
        for expr, (node, edge) in rates.items():
            rate = field.reader.element(expr)
            if (sign := field.known_sign(rate)) == -1:
                what = "probability" if edge.is_end else "rate"
                raise self._error(
                    node, f"transitions.{edge.transition}", f"the {what} {excerpt(to_text(expr))} is negative"
                )
            if sign is None:
                yield Condition(field.positivity(rate), Reason.POSITIVE_RATE)
                field.constrain(rate)

    def _whole_probabilities(self, positive: list[Condition]) -> Iterator[Condition]:
        """A sum such as p + q is 1 by a condition, unless no admitted values meet that beside the others."""
        field, stages, setting = self.field, self.stages(), self.setting
        tests = [condition.test for condition in positive]
        for node in stages.successors:
            ends = [edge for edge in stages.edges(node) if edge.is_end]
            if not (law := stages.running(node)):
                continue
            total: Factored = sum(map(field.rate, ends), field.zero)
            if gap := total - field.one:
                if (test := tree.node("eq", field.written(total), ONE)) in tests:
                    continue
                tests.append(test)
                is_never_whole = not gap.powers or field.known_sign(gap)
                if is_never_whole or admitted(setting.definition, setting.given).where(*tests).is_empty:
                    shown = excerpt(to_text(field.to_tree(total)))
                    cause = f"the probabilities of the transitions after {law} add up to {shown}, and not to 1"
                    raise self._error(node, f"laws.{law}", cause)
                yield Condition(test, Reason.DEFINED)


def with_problem(levels: Levels, setting: Setting, work: Callable[[Problem], Result]) -> Result:
    """The last few problems are kept. One is taken out while in use, and not put back after an error.

    The work starts again in a larger field if it runs out of variables.
    """
    kept: dict[object, Problem] = levels.definition.cache.setdefault(Problem, {})
    key = frozenset(setting.given.items()), None if setting.values is None else frozenset(setting.values.items())
    problem = kept.pop(key, None) or Problem(levels, setting, _ROOM)
    while True:
        problem.field.ring.deadline = limits.Deadline("the generating functions")
        try:
            result = work(problem)
            break
        except Crowded:
            if problem.room > _MOST_ROOM:
                raise
            problem = Problem(levels, setting, 3 * problem.room)
    kept[key] = problem
    for oldest in list(kept)[:-_KEPT]:
        kept.pop(oldest, None)
    return result
