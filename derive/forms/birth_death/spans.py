"""A function of the state times a piecewise product, in pieces on which both have one formula."""

from dataclasses import dataclass, replace

from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.products import Segment
from derive.forms.birth_death.sums import Series, is_geometric
from derive.forms.birth_death.terms import Term
from derive.forms.birth_death.work import Work
from derive.language.tree import Expr
from derive.logic import at_most, cut


@dataclass(frozen=True)
class Span:
    """factor(n) t(n) on first..last, which is a part of a segment of t, or of its anchor."""

    segment: Segment
    first: Polynomial
    last: Polynomial | None
    factor: Term

    def series(self, index: str) -> Series:
        return Series(index, self.first, self.last, self.factor * self.segment.term)


def spans(work: Work, segments: list[Segment], reward: Expr) -> list[Span]:
    result = []
    for segment in segments:
        for piece in cut(work.branch, work.index, segment.interval(reward), steps=segment.last is None):
            if work.is_sound(piece, rates=False) or work.is_filled(piece):
                result.append(Span(segment, piece.first, piece.last, Term.read(piece.values[0], work.region)))
    return result


def merged(work: Work, parts: list[Span]) -> list[Span]:
    """Where a state fits the formulas on both sides of it, it goes to the side on which it costs nothing.

    So a geometric tail starts at c, not at c + 1, and a lone state joins the piece after it.
    """
    result: list[Span] = []
    for span in parts:
        while result and (joint := result[-1].last) is not None and _fits(work, result[-1], span, joint):
            before = result[-1]
            if before.first == joint or (before.segment is span.segment and before.factor == span.factor):
                span = replace(span, first=result.pop().first)
                continue
            if (
                _is_plain(work, span)
                and not _is_plain(work, before)
                and work.region.implies(at_most(before.first, joint))
            ):
                result[-1], span = replace(before, last=joint - 1), replace(span, first=joint)
            break
        result.append(span)
    return result


def _fits(work: Work, before: Span, after: Span, joint: Polynomial) -> bool:
    if joint + 1 != after.first or not work.region.implies(at_most(after.segment.anchor, joint)):
        return False
    try:
        divisors = after.factor.sides()[1].split(work.index)[1]
        return not divisors.powers and before.factor.at(work.index, joint) == after.factor.at(work.index, joint)
    except UndefinedError:
        return False


def _is_plain(work: Work, span: Span) -> bool:
    return bool(span.factor) and is_geometric(span.series(work.index), work.region)
