"""Piecewise functions of the level, and the recurrence of first order that makes one from another.

Upwards, x(n) below(n) = x(n - 1) above(n) + s(n). On a piece that follows the level a, with t(n) the product of
above/below over a + 1..n,

    x(n) = t(n) (x(a) + sum(s(k)/(below(k) t(k)), k, a + 1, n)),

and downwards it is the mirror image. A piece may be empty. It is kept only if its formula is x(a) at n = a.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.convergence import cannot_explode, convergence, require_convergence
from derive.forms.birth_death.products import Segment, product_of
from derive.forms.birth_death.records import NoGeneralForm, OfAnotherKind, Step
from derive.forms.birth_death.sums import Series, closed_sum, open_sum
from derive.forms.birth_death.writing import Terms, as_term, gathered, size, write, write_sum
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import BINDERS, FALSE, INF, TRUE, ZERO, Expr, every
from derive.logic import Interval, Region, at_most, compared, cut
from derive.logic.domain import Reason
from derive.logic.pieces import settle

UP, DOWN = 1, -1
_LONG = 14  # nodes, past which a sum that stays open is shown as one of a named function


@dataclass(frozen=True)
class Strand:
    """The sum of `terms` on first..last, and 0 elsewhere. Several strands stand for their sum.

    `named` is the same function as one factor, which a reader sees as w(n).
    """

    first: Polynomial
    last: Polynomial | None
    terms: Terms
    named: HyperTerm | None = None

    @property
    def brief(self) -> Terms:
        """The terms to compute on with: nothing is gained by looking into a sum that is open."""
        is_open = any(node.op == "sum" for node in _nodes(self.terms))
        return [self.named] if self.named is not None and is_open else self.terms

    @property
    def end(self) -> Expr:
        return INF if self.last is None else self.last.expr

    def contains(self, level: Polynomial) -> Expr:
        return every(at_most(self.first, level), TRUE if self.last is None else at_most(level, self.last))

    def inside(self, case: CaseContext) -> Region:
        return case.region.over(case.index, self.first.expr, self.end)

    def shifted(self, case: CaseContext, step: int) -> "Strand":
        """The same values, `step` levels higher."""
        last = None if self.last is None else self.last + step
        return Strand(self.first + step, last, _at(case, self.brief, case.n - step))

    def __neg__(self) -> "Strand":
        return Strand(self.first, self.last, [-term for term in self.brief])


def _nodes(terms: Terms) -> Iterator[Expr]:
    return (node for term in terms for base in term.powers for atom in base.atoms for node in atom.walk())


def _at(case: CaseContext, terms: Terms, level: Polynomial) -> Terms:
    return [term.at(case.index, level) for term in terms]


def rate_at(case: CaseContext, rate: Expr, level: Polynomial) -> HyperTerm:
    def tidied(node: Expr) -> Expr:
        """A test may become a case's condition: M == 1, and not 0 == M - 1."""
        is_a_test = node.op in tree.COMPARISONS and all(map(case.region.is_whole, node.args))
        return compared(node.op, Polynomial.of(tree.sub(*node.args))) if is_a_test else node

    (value,) = settle(
        case.branch, [transform(case.at(rate, level), tidied)], lambda test: test.names <= case.region.whole
    )
    return HyperTerm.read(value, case.region)


def value_at(case: CaseContext, strands: Sequence[Strand], level: Polynomial) -> Terms:
    found = [strand for strand in strands if case.holds(strand.contains(level))]
    return gathered((term for strand in found for term in _at(case, strand.brief, level)), case.region)


def times(case: CaseContext, strands: Sequence[Strand], factor: Expr) -> list[Strand]:
    """Strands multiplied by a piecewise function of the level."""
    result = []
    for strand in strands:
        whole = Interval(strand.first, strand.last, (factor,))
        for piece in cut(case.branch, case.index, whole, steps=strand.last is None):
            if not (case.is_sound(piece, rates=False) or case.is_filled(piece)):
                continue
            if own := HyperTerm.read(piece.values[0], case.region):
                terms, named = [own * term for term in strand.terms], strand.named and own * strand.named
                if piece.first == piece.last:
                    terms, named = _at(case, terms, piece.first), named and named.at(case.index, piece.first)
                result.append(Strand(piece.first, piece.last, terms, named))
    return result


def summed(case: CaseContext, strands: Sequence[Strand], reason: Reason = Reason.CONVERGENCE) -> Terms:
    """The sum over all levels. That it converges is a condition, for a `reason`."""
    result: Terms = []
    for strand in strands:
        parts = [Series(case.index, strand.first, strand.last, term) for term in strand.terms]
        for series in parts if strand.last is None else ():
            require_convergence(case, series, convergence(case, series), reason)
        if strand.first == strand.last:
            result += _at(case, strand.brief, strand.first)
            continue
        closed = [_closed(case, series) for series in parts]
        is_long = annotations.length(write_sum(strand.terms, case.region)) > _LONG
        if any(terms is None for terms in closed) and strand.named is not None and is_long:
            result.append(open_sum(case, replace(parts[0], term=strand.named)))
            continue
        for series, terms in zip(parts, closed):
            result += [open_sum(case, series)] if terms is None else terms
    return gathered(result, case.region)


def _closed(case: CaseContext, series: Series) -> Terms | None:
    """A geometric sum whose ratio is known not to be 1 comes as two terms, which may cancel against others."""
    with case.trial() as accept:
        found = closed_sum(case, series, running=True)
        if accept():
            return found
    return closed_sum(case, series)


def scaled(terms: Terms, factor: HyperTerm, region: Region) -> Terms:
    """A sum times a factor, as one term or term by term, whichever is shorter."""
    options = [as_term(terms, region) * factor], [term * factor for term in terms]
    return min((gathered(option, region) for option in options), key=lambda option: size(option, region))


def running(case: CaseContext, terms: Terms, start: Polynomial, direction: int, given: Expr) -> Terms:
    """The sum from `start` up to n, or from `start` down to n, as a function of the n for which `given` holds."""
    bound = {node.name for node in _nodes(terms) if node.op in BINDERS}
    k = case.fresh(*(name for name in ("k", "j", "i", "l") if name not in bound), "m")
    first, last = (start, case.n) if direction == UP else (case.n, start)
    result: Terms = []
    for term in _at(case, terms, Polynomial.atom(tree.name(k))):
        series = Series(k, first, last, term, given)
        closed = closed_sum(case, series, running=True)
        result += [open_sum(case, series)] if closed is None else closed
    return result


@dataclass(frozen=True)
class Recurrence:
    """x(n) below(n) = x(n - direction) above(n) + the sum of `sources`, on first..last; x is 0 elsewhere.

    Attributes:
        unknown: x at a level, as a proof shows it.
        name: makes one factor of the function on a strand.
        reason: why the recurrence holds.
    """

    case: CaseContext
    first: Polynomial
    last: Polynomial | None
    direction: int
    above: Expr
    below: Expr
    sources: Sequence[Strand]
    unknown: Callable[[Polynomial], Expr]
    name: Callable[[Expr], Expr]
    reason: str

    def solution(self) -> list[Strand]:
        """Its strands, from the lowest level up."""
        case, first, last = self.case, self.first, self.last
        if self.direction == UP:
            edge, rest = first, Interval(first + 1, last, ())
        elif last is None:
            raise OfAnotherKind("an endless phase would have to be solved from its top")
        else:
            edge, rest = last, Interval(first, last - 1, ())
        case.require_positive(self.below, edge, edge)
        result = [self._state(edge, [])]
        values = (self.above, self.below, *(source.contains(case.n) for source in self.sources))
        pieces = cut(case.branch, case.index, replace(rest, values=values), steps=last is None)
        if last is None:
            self._require_a_steady_state(pieces[-1])
        for piece in pieces[:: self.direction]:
            rates = replace(piece, values=piece.values[1:2] if self.above == ZERO else piece.values[:2])
            if case.is_sound(rates) or case.is_filled(piece):
                result[-1:] = self._continued(result[-1], piece)
        return result[:: self.direction]

    def _require_a_steady_state(self, tail: Interval) -> None:
        """x is at least a multiple of t, so the sum of t must be finite."""
        case, one = self.case, HyperTerm(1)
        above, below = (HyperTerm.read(value, case.region) for value in tail.values[:2])
        if above and below:
            if not cannot_explode(case, Segment(tail.first, None, tail.first - 1, one, one, above, above)):
                raise NoGeneralForm("its rates grow so fast that it may pass all levels in a finite time")
            for rate in tail.values[:2]:
                case.require_positive(rate, tail.first, None)
            series = Series(case.index, tail.first, None, self._product(above / below, tail))
            require_convergence(case, series, convergence(case, series), Reason.STABILITY)

    def _strand(self, first: Polynomial, last: Polynomial | None, terms: Terms) -> Strand:
        region = Strand(first, last, []).inside(self.case)
        terms = gathered(terms, region)
        return Strand(first, last, terms, HyperTerm.atom(self.name(write_sum(terms, region))))

    def _state(self, level: Polynomial, before: Terms) -> Strand:
        """One level, from the value at the one before it."""
        case = self.case
        above = rate_at(case, self.above, level) if before else HyperTerm(0)
        below, source = rate_at(case, self.below, level), value_at(case, self.sources, level)
        self._note(level, above, below, source, TRUE)
        return self._strand(level, level, [term / below for term in (*(above * x for x in before), *source)])

    def _continued(self, before: Strand, piece: Interval) -> list[Strand]:
        """The strand `before` and the one on the next piece; as one strand, if one formula will do."""
        case, index, direction = self.case, self.case.index, self.direction
        start = piece.first if direction == UP or piece.last is None else piece.last
        anchor, is_edge = start - direction, before.first == before.last
        if any(test not in (TRUE, FALSE) for test in piece.values[2:]):
            raise NoGeneralForm("the levels at which a phase is entered are not intervals with known ends")
        source = [x for strand, test in zip(self.sources, piece.values[2:]) if test == TRUE for x in strand.brief]
        source = gathered(source, case.region)
        above, below = (HyperTerm.read(value, case.region) for value in piece.values[:2])
        if not (below and (above or source)):
            if not case.is_filled(piece):
                return [before]
            raise OfAnotherKind(f"a rate is zero from {index} = {start} on, so the levels of a phase fall apart")
        for rate in piece.values[0 if above else 1 : 2]:
            case.require_positive(rate, piece.first, piece.last)
        previous = _at(case, before.brief, anchor)
        if piece.first == piece.last:
            state = self._state(start, previous)
            if (
                before.first != before.last
                and before.brief is before.terms
                and self._is_value(before.terms, start, state.terms)
            ):
                return [replace(before, last=start) if direction == UP else replace(before, first=start)]
            return [before, state]
        self._note(case.n, above, below, source, Strand(piece.first, piece.last, []).contains(case.n))
        joined = (anchor, piece.last) if direction == UP else (piece.first, anchor)
        if not above:
            terms = [term / below for term in source]
            if is_edge and self._is_value(terms, anchor, previous):
                return [self._strand(*joined, terms)]
            return [before, self._strand(piece.first, piece.last, terms)]
        given = Strand(*joined, []).contains(case.n)

        def solved() -> Terms:
            t = HyperTerm(1) if self._are_even(piece) else self._product(above / below, piece)
            summands = [term / below / t for term in source]
            is_first_term = is_edge and bool(summands) and self._is_value(summands, anchor, previous)
            sums = running(case, summands, anchor if is_first_term else start, direction, given)
            return [t * term for term in (*([] if is_first_term else previous), *sums)]

        was_even, terms = self._are_even(piece), solved()
        if self._are_even(piece) and not was_even:  # a geometric sum has asked whether its ratio is 1
            terms = solved()
        return [self._strand(*joined, terms)] if is_edge else [before, self._strand(piece.first, piece.last, terms)]

    def _are_even(self, piece: Interval) -> bool:
        test = tree.node("eq", *piece.values[:2])
        return self.case.index not in test.names and self.case.region.implies(test)

    def _is_value(self, terms: Terms, level: Polynomial, value: Terms) -> bool:
        with suppress(UndefinedError):
            return not sum((*_at(self.case, terms, level), *(-term for term in value)), HyperTerm(0))
        return False

    def _product(self, factor: HyperTerm, piece: Interval) -> HyperTerm:
        """The product of a factor over the levels of a piece, as far as n."""
        case, index = self.case, self.case.index
        dummy = case.fresh("i", "l", "k")
        if self.direction == UP or piece.last is None:
            return product_of(factor, index, piece.first - 1, piece.last, case.region, dummy)
        below_n = product_of(factor.at(index, case.n - 1), index, piece.first, piece.last + 1, case.region, dummy)
        return below_n.at(index, piece.last + 1) / below_n

    def _note(self, level: Polynomial, above: HyperTerm, below: HyperTerm, source: Terms, where: Expr) -> None:
        region = self.case.region.where(where)
        carried = [tree.mul(write(above, region), self.unknown(level - self.direction))] if above else []
        right = tree.add(*carried, *(write(term, region) for term in source))
        self.case.proof.append(Step(self.reason, tree.mul(write(below, region), self.unknown(level)), right, where))
