"""Names for the rates that have cases or are long: lambda(n) for `min(M, M + S - n)*lambda + max(S - n, 0)*alpha`."""

from collections import Counter
from collections.abc import Sequence

from derive.chain import ranges
from derive.chain.conditions import Cube, conjuncts, is_tangled, normal, opposite
from derive.chain.invariants import Reachable
from derive.chain.moves import Firing
from derive.forms.equations.cover import Cell, TooManyRanges, in_order, merged
from derive.forms.equations.records import RateFunction, call
from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import BINDERS, ZERO, Expr, every, some
from derive.logic import branches
from derive.logic.pieces import tests

_LONG = 12  # nodes
_MOST_CASES = 6


class Rates:
    """For each firing, its rate as it is written, and a condition under which that is 0."""

    def __init__(self, reachable: Reachable, named: bool = True) -> None:
        self.dynamics, self.space = reachable.dynamics, reachable.space
        self.written: dict[Firing, Expr] = {}
        self.vanishing: dict[Firing, Expr] = {}
        self.functions: list[RateFunction] = []
        groups: dict[str, list[Firing]] = {name: [] for name in self.dynamics.scope.transitions}
        for firing in self.dynamics.firings:
            if self.space.allows((), every(reachable.holds(firing.phase), firing.guard)):
                groups[firing.transition.name].append(firing)
        for firing in (firing for group in groups.values() for firing in group):
            self.written[firing], self.vanishing[firing] = firing.rate, self.dynamics.vanishing(firing.rate)
        alike: dict[Expr, list[Firing]] = {}
        for group in groups.values():
            if named and any(self._is_long(firing.rate) for firing in group):
                alike.setdefault(group[0].transition.rate, []).extend(group)
        by_name = {group[0].transition.name: group for group in alike.values()}
        letters = {name: self._letter(group[0].rate) for name, group in by_name.items()}
        taken = {"P", "Q", *tree.FUNCTIONS, *tree.OPERATORS, *BINDERS, *tree.KEYWORDS}
        for name, group in by_name.items():
            letter = letters[name]
            if Counter(letters.values())[letter] == 1 and self._may_stand_for_its_rate(letter):
                head = fresh_name(letter, taken | (self.dynamics.taken - {letter}))
            else:
                wanted = name if name.isidentifier() and name.isascii() else "r"
                head = fresh_name(wanted, taken | self.dynamics.taken)
            taken.add(head)
            self._name(head, group)

    def _may_stand_for_its_rate(self, letter: str) -> bool:
        """Papers write mu(n), set as mu_n, for a rate in mu. No other name of the model's is given a second meaning."""
        dynamics = self.dynamics
        parameter = dynamics.definition.parameters.get(letter)
        if parameter is None:
            return letter not in dynamics.taken
        subscripted = {f"{letter}_{index}" for index in (*dynamics.variables, *dynamics.indices)}
        return not parameter.is_list and subscripted.isdisjoint(dynamics.taken)

    def _is_long(self, rate: Expr) -> bool:
        return rate.size > _LONG or any(branches(e) and e.names & self.space.moving for e in rate.walk())

    def _letter(self, rate: Expr) -> str:
        """The first parameter of a rate."""
        return next((e.name for e in rate.walk() if e.name in self.dynamics.definition.parameters), "r")

    def _name(self, name: str, group: Sequence[Firing]) -> None:
        dynamics, transition = self.dynamics, group[0].transition
        by_phase = len({firing.rate for firing in group}) > 1
        used = {x for firing in group for x in firing.rate.names}
        used |= transition.rate.names & dynamics.domains.keys() if by_phase else set()
        arguments = [x for x in (*dynamics.variables, *group[0].indices) if x in used]
        known = {*arguments, *dynamics.definition.sizes}
        shared = set.intersection(*({*conjuncts(firing.transition.when)} for firing in group))
        guard = tree.conjunction(*(x for x in conjuncts(transition.when) if x in shared and x.names <= known))
        for firing in group:
            if self._is_long(firing.rate):
                point = dict(zip(dynamics.variables, dynamics.point(firing.phase)))
                head = call(name, tuple(point.get(x, tree.name(x)) for x in arguments))
                on = normal(dynamics.within(firing.phase, guard))
                self.written[firing], self.vanishing[firing] = head, some(opposite(on), self.vanishing[firing])
                if all(function.head != head for function in self.functions):
                    self.functions.append(RateFunction(head, self._cases(firing.rate, on, arguments), transition.name))

    def _cases(self, rate: Expr, guard: Expr, arguments: Sequence[str]) -> tuple[tuple[Expr, Expr], ...]:
        dynamics, space = self.dynamics, self.space
        known = {*arguments, *dynamics.definition.sizes}
        box = tuple(item for item in dynamics.box if item.names <= known)
        order = [x for x in arguments if x in space.moving]
        try:
            cells = [Cell(cube, ZERO) for cube in space.cubes(box, opposite(guard))]
            for cube in space.cubes(box, guard):
                cells += self._pieces(cube, rate, frozenset())
                if len(cells) > 3 * _MOST_CASES:
                    raise TooManyRanges
            cells.sort(key=lambda cell: cell.form == ZERO)
            found = [cell for cell in merged(space, box, cells, self._agrees) if cell.form != ZERO]
        except TooManyRanges:
            found = []
        if not 0 < len(found) <= _MOST_CASES:
            return ((rate, ranges.written(guard, order)),)
        found = in_order(space, found, order, dynamics.typical)
        return tuple((cell.form, ranges.written(every(*ranges.essential(space, cell.cube)), order)) for cell in found)

    def _pieces(self, cube: Cube, rate: Expr, asked: frozenset[Expr]) -> list[Cell[Expr]]:
        """A cube, cut where the rate changes its branch. A minimum of a floor is a staircase, and stays."""
        if is_tangled(rate) and len(rate.names & self.space.moving) > 2:
            raise TooManyRanges
        rate = self.space.within(cube).simplify(rate)
        for test, is_loose in tests(rate):
            stepped = is_loose and any(e.op in ("floor", "ceil") for e in test.walk())
            if (
                test not in asked
                and test.names <= self.space.region.whole
                and test.names & self.space.moving
                and not stepped
            ):
                if len(asked) > _MOST_CASES:
                    raise TooManyRanges
                pieces = self.space.split(cube, normal(test))
                return [cell for piece, _ in pieces for cell in self._pieces(piece, rate, asked | {test})]
        return [Cell(cube, rate)]

    def _agrees(self, cell: Cell[Expr], rate: Expr) -> bool:
        return cell.form == rate or (
            ZERO not in (rate, cell.form) and self.space.within(cell.cube).equal(cell.form, rate)
        )
