"""The long-run distribution: P(n) = w(n)/Z on a closed class, with w(n) death(n) = w(n - 1) birth(n - 1).

The class is found from the initial state, between the states at which a rate vanishes. If the chain can end
in either of two classes, each has its weights scaled by the probability of ending there.

The rates must be positive within a class, and on the way into it. Without an end there is a steady state just if the
chain is sure to enter a class, the sum of w is finite, and the class is recurrent: one that explodes may have a finite
sum too. A mean whose sum diverges is inf or -inf if its terms have one sign; otherwise convergence is a condition.
"""

from dataclasses import replace
from functools import cached_property

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.convergence import (
    cannot_explode,
    convergence,
    divergence,
    is_bounded,
    require_convergence,
)
from derive.forms.birth_death.passage import crossing, require_return
from derive.forms.birth_death.products import Segment, segments
from derive.forms.birth_death.records import Piece, Step, Unstable
from derive.forms.birth_death.summands import Summand, merged, summands
from derive.forms.birth_death.sums import closed_sum, open_sum
from derive.forms.birth_death.writing import Terms, Value, as_term, gathered, size, write, write_sum
from derive.language import tree
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic import at_most, negated
from derive.logic.domain import Reason
from derive.logic.pieces import settle
from derive.logic.signs.expressions import is_nonzero, signs

_LONG_CONSTANT, _LONG_WEIGHT = 15, 27  # nodes, past which a reader is shown w(c) or w(n)
_WORTH_OF_A_SUM = 20  # nodes that a formula may grow by to be rid of a sum


def _has_pochhammer(segment: Segment) -> bool:
    return any(annotations.is_kind(atom, annotations.POCHHAMMER) for base in segment.own.powers for atom in base.atoms)


def _is_open(value: Value) -> bool:
    """Whether a sum is left in a value, apart from the normaliser."""

    def has_sum(expr: Expr) -> bool:
        return expr.op == "sum" or (
            not annotations.is_kind(expr, annotations.NAMED + "Z") and any(map(has_sum, annotations.visible(expr)))
        )

    return isinstance(value, Expr) or any(
        has_sum(atom) for term in value for base in term.powers for atom in base.atoms
    )


class Stationary:
    """The weights of one case. `weight` is the name that w goes by."""

    def __init__(self, case: CaseContext, weight: str) -> None:
        self.case = case
        self.weight = weight
        self.is_regular = True  # the chain is known not to explode, whatever its weights are
        start, earlier = case.chain.start, len(case.conditions)
        top, bottom = case.top(start), case.bottom(start)
        gates = list(case.runs(negated(case.falls), start + 1, top, surely=False))
        lower = case.first(negated(case.rises), bottom, start - 1)  # the top of the lowest class, if that is below
        upper = gates[-1].last if gates else None  # the bottom of the highest class, if that is above
        floor = None if lower is None else case.last(negated(case.rises), bottom, start - 1)
        if floor is None:  # then the births are required to be positive
            lower = None
        if gates:
            case.require_positive(
                case.birth, bottom if floor is None else floor + 1, None if upper is None else upper - 1, surely=True
            )
        if gates and upper is None:
            raise Unstable("the model has no steady state: nothing brings the state down")
        for rate, state in ((case.death, upper), (case.birth, lower)):
            if state is not None:
                case.require_zero(rate, state)
        self.is_mixed = upper is not None and lower is not None
        if lower is None or floor is None:
            self.segments = self._class(bottom if upper is None else upper, top)
        else:
            case.require_positive(case.death, lower + 1, gates[0].first - 1 if gates else top, surely=True)
            self.segments = self._class(bottom, lower)
            if upper is not None:
                down, up = crossing(case, floor, start, gates[0].first)
                self.segments = [*self._scaled(self.segments, down), *self._scaled(self._class(upper, top), up)]
            elif top is None:
                case.require_positive(case.birth, floor + 1, None)
                require_return(case, floor)
        self.normaliser = self._normaliser()
        self.conditions = tuple(case.conditions[earlier:])

    def call(self, state: Polynomial) -> Expr:
        return Expr("call", (state.expr,), self.weight)

    def _class(self, first: Polynomial, last: Polynomial | None) -> list[Segment]:
        case = self.case
        case.require_positive(case.birth, first, None if last is None else last - 1)
        case.require_positive(case.death, first + 1, last)
        found = segments(case, (case.at(case.birth, case.n - 1), case.death), first, last, self._shortened)
        if last is None:
            series = summands(case, found[-1:], ONE)[0].series(case.index)
            require_convergence(case, series, convergence(case, series), Reason.STABILITY)
            self.is_regular = cannot_explode(case, found[-1])
            if not self.is_regular:
                require_return(case, first)
        return found

    def _scaled(self, found: list[Segment], share: HyperTerm) -> list[Segment]:
        scale = share / as_term(self._sum(self._summands(found, ONE)), self.case.region, "Y", _LONG_CONSTANT)
        return [replace(segment, before=segment.before * scale) for segment in found]

    def _shortened(self, weight: HyperTerm, state: Polynomial) -> HyperTerm:
        full = write(weight, self.case.region)
        is_long = annotations.length(full) > _LONG_CONSTANT and not self.is_mixed
        return HyperTerm.atom(annotations.shown(self.call(state), full)) if is_long else weight

    def _normaliser(self) -> HyperTerm:
        if self.is_mixed:
            return HyperTerm(1)
        terms = self._sum(self._summands(self.segments, ONE))
        is_closed = all(
            atom.op not in ("sum", "call") or atom.name == annotations.GROUP
            for base in terms[0].powers
            for atom in base.atoms
        )
        return as_term(terms, self.case.region, "Z", longer_than=_LONG_WEIGHT if is_closed else 0)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return tuple(Piece(s.first.expr, s.interval().end, self._written(s)) for s in self.segments)

    def _written(self, segment: Segment) -> Expr:
        region = segment.interval().inside(self.case.region, self.case.index)
        if segment.first == segment.last:
            return write(segment.term.at(self.case.index, segment.first), region)
        together = write(segment.term, region)
        apart = annotations.rebuilt(tree.mul(write(segment.before, region), write(segment.own, region)))
        return (
            apart
            if _has_pochhammer(segment) and annotations.length(apart) <= annotations.length(together) + 4
            else together
        )

    @property
    def proof(self) -> list[Step]:
        case, steps = self.case, []
        for before, segment in zip([None, *self.segments], self.segments):
            if before is not None and before.last == segment.anchor:
                value = write(before.term.at(case.index, segment.anchor), case.region)
                steps.append(Step("both pieces give this at their join", self.call(segment.anchor), value))
            if segment.anchor != segment.last:
                states = [tree.node("lt", segment.anchor.expr, case.n.expr)]
                states += [] if segment.last is None else [tree.node("le", case.n.expr, segment.last.expr)]
                inside = case.region.where(*states)
                left = tree.div(self.call(case.n), self.call(case.n - 1))
                right = tree.node("div", write(segment.above, inside), write(segment.below, inside))
                steps.append(
                    Step("the ratio of the weights is birth over death", left, right, tree.conjunction(*states))
                )
        return steps

    def piecewise(self) -> Expr:
        """w(n), for any whole n."""
        case, result = self.case, ZERO
        for segment in reversed(self.segments):
            states = [
                at_most(segment.first, case.n),
                *([] if segment.last is None else [at_most(case.n, segment.last)]),
            ]
            result = tree.choice(tree.conjunction(*states), self._written(segment), result)
        return result

    def has_nonzero_mean(self, reward: Expr) -> bool:
        """Whether a reward is shown never to be negative, and to be positive at an end of the distribution."""
        case, first, tail = self.case, self.segments[0].first, self.segments[-1]
        can = signs(case.decided(reward), case.region)
        if case.region.over(case.index, first.expr, tail.interval().end).allows(can.negative):
            return False
        ends = first, tail.first + 1 if tail.last is None else tail.last
        return any(not case.region.allows(case.at(can.zero, state)) for state in ends)

    def mean(self, reward: Expr, by_flow: bool = True) -> Value:
        for segment in self.segments:
            self.case.require_value(reward, segment.first, segment.last)
        value, region = self._mean(reward), self.case.region
        if not by_flow or self.case.numeric or isinstance(value, Expr):
            return value
        is_open = _is_open(value)
        other = self._by_flow(reward) if is_open or len(self.segments) == 1 else None
        allowance = _WORTH_OF_A_SUM if is_open else 0
        return other if other is not None and size(other, region) < size(value, region) + allowance else value

    def _by_flow(self, reward: Expr) -> Terms | None:
        """As mean(birth - death) = 0, a multiple of it may clear a reward from the first piece.

        That is how the carried load of Erlang's loss system comes to be rho (1 - B). Without an end, the mean of
        birth - death is the limit of w birth/Z, which is 0 if the chain is regular.
        """
        case, index, first = self.case, self.case.index, self.segments[0]
        if self.is_mixed or not self.is_regular or first.last == first.first:
            return None
        inside = case.region.over(index, (first.first + 1).expr, INF if first.last is None else (first.last - 1).expr)
        drift = tree.sub(case.birth, case.death)
        p, q = (Polynomial.of(inside.simplify(expr)).coefficients(index) or [] for expr in (reward, drift))
        if len(p) != 2 or len(q) != 2 or not is_nonzero(q[1], case.region):
            return None
        if any(node.op in ("if", "min", "max") for part in (*p, *q) for node in part.expr.walk()):
            return None
        share = HyperTerm.of(p[1]) / HyperTerm.of(q[1])
        constant = HyperTerm.of(p[0]) - share * HyperTerm.of(q[0])
        multiple, level = (annotations.written_out(write(term, case.region)) for term in (share, constant))
        with case.trial() as accept:
            value = self._mean(tree.add(reward, tree.neg(tree.mul(multiple, drift)), tree.neg(level)))
            if isinstance(value, Expr) or _is_open(value) or not accept():
                return None
        case.proof.append(Step("births and deaths balance", tree.node("mean", drift), ZERO))
        return gathered([constant, *value], case.region)

    def _mean(self, reward: Expr) -> Value:
        case = self.case
        reward, exceptions = self._without_ends(case.decided(reward))
        constant, terms = [], []
        if case.index in reward.names:
            parts = self._summands(self.segments, reward)
            is_in_doubt = parts and parts[-1].last is None and not is_bounded(parts[-1].factor, case.index)
            if is_in_doubt and (infinite := divergence(case, parts[-1].series(case.index))) is not None:
                return infinite
            terms = self._sum(parts)
        else:
            constant.append(HyperTerm.read(reward, case.region))
        terms = gathered([*terms, *exceptions], case.region)
        if any((term / self.normaliser).is_rational for term in terms):
            return gathered([*constant, *(term / self.normaliser for term in terms)], case.region)
        above = as_term(terms, case.region)
        return gathered([*constant, above / self.normaliser], case.region)

    def _without_ends(self, reward: Expr) -> tuple[Expr, Terms]:
        """A reward that ignores the two end states, as `lambda` does for `lambda if n < K else 0`, and the rest."""
        case, index, exceptions = self.case, self.case.index, []
        first, last = self.segments[0].first, self.segments[-1].last
        reward = case.region.over(index, first.expr, self.segments[-1].interval().end).simplify(reward)
        harmless = {"name", "num", "label", "add", "neg", "mul", "if", "min", "max", "abs", *tree.CONDITIONS}
        doubtful = (node.args[1] if node.op == "div" else node for node in reward.walk() if node.op not in harmless)
        if self.is_mixed or any(index in node.names for node in doubtful):
            return reward, []
        for state, segment in ((last, self.segments[-1]), (first, self.segments[0])):
            if state is not None:
                others = case.region.over(index, first.expr, self.segments[-1].interval().end)
                others = others.where(tree.node("ne", case.n.expr, state.expr))
                smooth = reward if others.is_empty else others.simplify(reward)
                gap = Polynomial.of(case.at(reward, state)) - Polynomial.of(case.at(smooth, state))
                if state is first and self._varies(smooth) and not case.region.equal(gap.expr, ZERO):
                    break  # max(n - 1, 0) is better left as it is
                (value,) = settle(case.branch, [gap.expr], lambda test: test.names <= case.region.whole)
                if factor := HyperTerm.read(value, case.region):
                    exceptions.append(factor * self._shortened(segment.term.at(index, state), state))
                reward = smooth
        return reward, exceptions

    def _varies(self, reward: Expr) -> bool:
        """Whether the state is left in a reward once it is in lowest terms."""
        term = self.case.read(reward) if self.case.index in reward.names else HyperTerm(0)
        return term is None or self.case.index in term.names

    def _summands(self, found: list[Segment], reward: Expr) -> list[Summand]:
        return merged(self.case, summands(self.case, found, reward))

    def _sum(self, parts: list[Summand]) -> Terms:
        """A sum of reward(n) w(n) that is known to converge."""
        case = self.case
        result: Terms = []
        pending: list[Summand] = []
        for summand in parts:
            closed = closed_sum(case, summand.series(case.index))
            if pending and (closed is not None or pending[0].factor != summand.factor):
                result, pending = result + self._open(pending), []
            if closed is None:
                pending.append(summand)
            else:
                result += closed
        return gathered(result + self._open(pending), case.region)

    def _open(self, parts: list[Summand]) -> Terms:
        """Sums with one reward over neighbouring pieces. If they are long, a reader sees one sum of w(n)."""
        case, region = self.case, self.case.region
        fronts = [
            s.segment.before * s.factor.split(case.index)[0] if _has_pochhammer(s.segment) else None for s in parts
        ]
        terms = [open_sum(case, summand.series(case.index), front) for summand, front in zip(parts, fronts)]
        lengths = [annotations.length(write(summand.segment.term, region)) for summand in parts]
        if case.numeric or self.is_mixed or not parts or (max(lengths) <= _LONG_WEIGHT and len(parts) < 3):
            return terms
        states = replace(parts[0].series(case.index), last=parts[-1].last)
        body = annotations.rebuilt(tree.mul(write(parts[0].factor, states.inside(region)), self.call(case.n)))
        short = Expr("sum", (body, states.first.expr, states.end), case.index)
        return [HyperTerm.atom(annotations.shown(short, write_sum(terms, region)))]
