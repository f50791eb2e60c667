"""The long-run distribution: P(n) = w(n)/Z on a closed class, with w(n) death(n) = w(n - 1) birth(n - 1).

The class is found from the initial state, between the states at which a rate vanishes. If the chain can end
in either of two classes, each has its weights scaled by the probability of ending there.
"""

from dataclasses import replace
from functools import cached_property

from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death import marks
from derive.forms.birth_death.convergence import convergence
from derive.forms.birth_death.passage import crossing, require_return
from derive.forms.birth_death.products import Segment, segments
from derive.forms.birth_death.records import Piece, Step
from derive.forms.birth_death.signs import is_nonzero, term_sign
from derive.forms.birth_death.spans import Span, merged, spans
from derive.forms.birth_death.sums import closed_sum, open_sum
from derive.forms.birth_death.terms import Term
from derive.forms.birth_death.work import Unstable, Work
from derive.forms.birth_death.writing import Total, as_term, gathered, size, write, write_total
from derive.language import tree
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic import at_most, negated
from derive.logic.pieces import settle

_LONG_CONSTANT, _LONG_WEIGHT = 15, 27  # nodes, past which a reader is shown w(c) or w(n)


def _has_steps(segment: Segment) -> bool:
    return any(marks.is_mark(atom, marks.STEPS) for base in segment.own.powers for atom in base.atoms)


def _is_open(value: Total | Expr) -> bool:
    """Whether a sum is left in a value, apart from the normaliser."""

    def has_sum(expr: Expr) -> bool:
        return expr.op == "sum" or (
            not marks.is_mark(expr, marks.NAMED + "Z") and any(map(has_sum, marks.visible(expr)))
        )

    return isinstance(value, Expr) or any(
        has_sum(atom) for term in value for base in term.powers for atom in base.atoms
    )


class Stationary:
    """The weights of one case. `weight` is the name that w goes by."""

    def __init__(self, work: Work, weight: str) -> None:
        self.work = work
        self.weight = weight
        self.is_known_to_converge = True
        start = work.line.start
        top, bottom = work.top(start, work.line.high), work.bottom(start, work.line.low)
        gates = list(work.runs(negated(work.falls), start + 1, top, surely=False))
        lower = work.first(negated(work.rises), bottom, start - 1)
        upper = gates[-1].last if gates else None
        if gates and upper is None:
            raise Unstable("the model has no steady state: nothing brings the state down")
        for rate, state in ((work.death, upper), (work.birth, lower)):
            if state is not None:
                work.admit(rate, state, "negative")
        self.is_mixed = upper is not None and lower is not None
        if lower is None:
            self.segments = self._class(bottom if upper is None else upper, top)
            return
        floor = work.last(negated(work.rises), bottom, start - 1)
        assert floor is not None
        self.segments = self._class(bottom, lower)
        if upper is not None:
            up = crossing(work, floor, start, gates[0].first)
            self.segments = [*self._scaled(self.segments, up[0]), *self._scaled(self._class(upper, top), up[1])]
        elif top is None:
            require_return(work, floor)

    def call(self, state: Polynomial) -> Expr:
        return Expr("call", (state.expr,), self.weight)

    def _class(self, first: Polynomial, last: Polynomial | None) -> list[Segment]:
        work = self.work
        found = segments(work, (work.at(work.birth, work.n - 1), work.death), first, last, self._shortened)
        if last is None:
            series = spans(work, found[-1:], ONE)[0].series(work.index)
            condition = convergence(work, series)
            self.is_known_to_converge = condition is not None
            work.require(condition, series.written(work.region))
        return found

    def _scaled(self, found: list[Segment], share: Term) -> list[Segment]:
        scale = share / as_term(self._sum(found, ONE) or [], self.work.region, "Y", _LONG_CONSTANT)
        return [replace(segment, before=segment.before * scale) for segment in found]

    def _shortened(self, weight: Term, state: Polynomial) -> Term:
        full = write(weight, self.work.region)
        is_long = marks.length(full) > _LONG_CONSTANT and not self.is_mixed
        return Term.atom(marks.shown(self.call(state), full)) if is_long else weight

    @cached_property
    def normaliser(self) -> Term:
        if self.is_mixed:
            return Term(1)
        terms = self._sum(self.segments, ONE) or []
        is_closed = all(
            atom.op not in ("sum", "call") or atom.name == marks.GROUP
            for base in terms[0].powers
            for atom in base.atoms
        )
        return as_term(terms, self.work.region, "Z", longer_than=_LONG_WEIGHT * is_closed)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return tuple(Piece(s.first.expr, s.interval().end, self._written(s)) for s in self.segments)

    def _written(self, segment: Segment) -> Expr:
        region = segment.interval().inside(self.work.region, self.work.index)
        if segment.first == segment.last:
            return write(segment.term.at(self.work.index, segment.first), region)
        together = write(segment.term, region)
        apart = marks.rebuilt(tree.mul(write(segment.before, region), write(segment.own, region)))
        return apart if _has_steps(segment) and marks.length(apart) <= marks.length(together) + 4 else together

    @property
    def proof(self) -> list[Step]:
        work, steps = self.work, []
        for before, segment in zip([None, *self.segments], self.segments):
            if before is not None and before.last == segment.anchor:
                value = write(before.term.at(work.index, segment.anchor), work.region)
                steps.append(Step("both pieces give this at their join", self.call(segment.anchor), value))
            if segment.anchor != segment.last:
                states = [tree.node("lt", segment.anchor.expr, work.n.expr)]
                states += [] if segment.last is None else [tree.node("le", work.n.expr, segment.last.expr)]
                inside = work.region.where(*states)
                left = tree.div(self.call(work.n), self.call(work.n - 1))
                right = tree.node("div", write(segment.above, inside), write(segment.below, inside))
                steps.append(
                    Step("the ratio of the weights is birth over death", left, right, tree.conjunction(*states))
                )
        return steps

    def piecewise(self) -> Expr:
        """w(n), for any whole n."""
        work, result = self.work, ZERO
        for segment in reversed(self.segments):
            states = [
                at_most(segment.first, work.n),
                *([] if segment.last is None else [at_most(work.n, segment.last)]),
            ]
            result = tree.choice(tree.conjunction(*states), self._written(segment), result)
        return result

    def mean(self, reward: Expr, by_flow: bool = True) -> Total | Expr:
        value = self._mean(reward)
        if (
            by_flow
            and not self.work.numeric
            and not isinstance(value, Expr)
            and (_is_open(value) or len(self.segments) == 1)
        ):
            other = self._by_flow(reward)
            if other is not None and size(other, self.work.region) < size(value, self.work.region) + 20 * _is_open(
                value
            ):
                return other
        return value

    def _by_flow(self, reward: Expr) -> Total | None:
        """As mean(birth - death) = 0, a multiple of it may clear a reward from the first piece.

        That is how the carried load of Erlang's loss system comes to be rho (1 - B).
        """
        work, index, first = self.work, self.work.index, self.segments[0]
        if self.is_mixed or first.last == first.first:
            return None
        inside = work.region.over(index, (first.first + 1).expr, INF if first.last is None else (first.last - 1).expr)
        drift = tree.sub(work.birth, work.death)
        p, q = (Polynomial.of(inside.simplify(expr)).coefficients(index) or [] for expr in (reward, drift))
        if len(p) != 2 or len(q) != 2 or not is_nonzero(q[1], work.region):
            return None
        if any(node.op in ("if", "min", "max") for part in (*p, *q) for node in part.expr.walk()):
            return None
        share = Term.of(p[1]) / Term.of(q[1])
        constant = Term.of(p[0]) - share * Term.of(q[0])
        multiple, level = (marks.written_out(write(term, work.region)) for term in (share, constant))
        with work.trial() as accept:
            value = self._mean(tree.add(reward, tree.neg(tree.mul(multiple, drift)), tree.neg(level)))
            if isinstance(value, Expr) or _is_open(value) or not accept():
                return None
        work.proof.append(Step("births and deaths balance", tree.node("mean", drift), ZERO))
        return gathered([constant, *value], work.region)

    def _mean(self, reward: Expr) -> Total | Expr:
        work = self.work
        reward, exceptions = self._without_ends(work.decided(reward))
        constant, terms = [], self._sum(self.segments, reward) if work.index in reward.names else []
        if work.index not in reward.names:
            constant.append(Term.read(reward, work.region))
        if terms is None:
            return INF
        terms = gathered([*terms, *exceptions], work.region)
        if any((term / self.normaliser).is_rational for term in terms):
            return gathered([*constant, *(term / self.normaliser for term in terms)], work.region)
        above = as_term(terms, work.region)
        return gathered([*constant, above / self.normaliser], work.region)

    def _without_ends(self, reward: Expr) -> tuple[Expr, Total]:
        """A reward that ignores the two end states, as `lambda` does for `lambda if n < K else 0`, and the rest."""
        work, index, exceptions = self.work, self.work.index, []
        first, last = self.segments[0].first, self.segments[-1].last
        reward = work.region.over(index, first.expr, self.segments[-1].interval().end).simplify(reward)
        harmless = {"name", "num", "label", "add", "neg", "mul", "if", "min", "max", "abs", *tree.CONDITIONS}
        if self.is_mixed or any(node.op not in harmless and index in node.names for node in reward.walk()):
            return reward, []
        for state, segment in ((last, self.segments[-1]), (first, self.segments[0])):
            if state is not None:
                others = work.region.over(index, first.expr, self.segments[-1].interval().end)
                others = others.where(tree.node("ne", work.n.expr, state.expr))
                smooth = reward if others.is_empty else others.simplify(reward)
                gap = Polynomial.of(work.at(reward, state)) - Polynomial.of(work.at(smooth, state))
                if state is first and index in smooth.names and not work.region.equal(gap.expr, ZERO):
                    break  # max(n - 1, 0) is better left as it is
                (value,) = settle(work.branch, [gap.expr], lambda test: test.names <= work.region.whole)
                if factor := Term.read(value, work.region):
                    exceptions.append(factor * self._shortened(segment.term.at(index, state), state))
                reward = smooth
        return reward, exceptions

    def _sum(self, found: list[Segment], reward: Expr) -> Total | None:
        """The sum of reward(n) w(n); None if it is infinite."""
        work, region = self.work, self.work.region
        parts = merged(work, spans(work, found, reward))
        if parts and parts[-1].last is None:
            series = parts[-1].series(work.index)
            condition = convergence(work, series)
            if condition is None or reward == ONE or term_sign(series.term, series.inside(region), strictly=False) <= 0:
                if reward != ONE and work.region.decide(condition or tree.TRUE) is False:
                    raise UndefinedError("the sum of this mean does not converge")
                work.require(condition, series.written(region))
            elif not work.holds(condition):
                return None
        result: Total = []
        pending: list[Span] = []
        for span in parts:
            closed = closed_sum(work, span.series(work.index))
            if pending and (closed is not None or pending[0].factor != span.factor):
                result, pending = result + self._open(pending), []
            if closed is None:
                pending.append(span)
            else:
                result += closed
        return gathered(result + self._open(pending), work.region)

    def _open(self, parts: list[Span]) -> Total:
        """Sums with one reward over neighbouring pieces. If they are long, a reader sees one sum of w(n)."""
        work, region = self.work, self.work.region
        fronts = [s.segment.before * s.factor.split(work.index)[0] if _has_steps(s.segment) else None for s in parts]
        terms = [open_sum(work, span.series(work.index), front) for span, front in zip(parts, fronts)]
        lengths = [marks.length(write(span.segment.term, region)) for span in parts]
        if work.numeric or self.is_mixed or not parts or (max(lengths) <= _LONG_WEIGHT and len(parts) < 3):
            return terms
        states = replace(parts[0].series(work.index), last=parts[-1].last)
        body = marks.rebuilt(tree.mul(write(parts[0].factor, states.inside(region)), self.call(work.n)))
        short = Expr("sum", (body, states.first.expr, states.end), work.index)
        return [Term.atom(marks.shown(short, write_total(terms, region)))]
