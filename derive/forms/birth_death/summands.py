"""A function of the state times a piecewise product, in pieces on which both have one formula.

A piece may be empty. It is kept without a question only if its factor has a value all the same, and a state moves to
the next piece only if both formulas are shown to agree in it.
"""

from dataclasses import dataclass, replace

from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.products import Segment
from derive.forms.birth_death.sums import Series, is_geometric
from derive.language.tree import Expr
from derive.logic import at_most, cut
from derive.logic.signs.expressions import is_nonzero


@dataclass(frozen=True)
class Summand:
    """factor(n) t(n) on first..last, which is a part of a segment of t, or of its anchor."""

    segment: Segment
    first: Polynomial
    last: Polynomial | None
    factor: HyperTerm

    def series(self, index: str) -> Series:
        return Series(index, self.first, self.last, self.factor * self.segment.term)


def summands(case: CaseContext, segments: list[Segment], reward: Expr) -> list[Summand]:
    result = []
    for segment in segments:
        for piece in cut(case.branch, case.index, segment.interval(reward), steps=segment.last is None):
            if case.is_sound(piece, rates=False) or case.is_filled(piece):
                factor = _with_plain_powers(case, HyperTerm.read(piece.values[0], case.region))
                result.append(Summand(segment, piece.first, piece.last, factor))
    return result


def _with_plain_powers(case: CaseContext, term: HyperTerm) -> HyperTerm:
    """A power such as (c*mu/(c*mu + s))^n is geometric, once its base is shown not to be 0."""
    result = HyperTerm(term.scale)
    for base, exponent in term.powers.items():
        atom, factor = base.as_atom, HyperTerm(1, {base: exponent})
        if atom is not None and atom.op == "pow" and case.index in atom.args[1].names - atom.args[0].names:
            ratio, count = HyperTerm.read(atom.args[0], case.region), Polynomial.of(atom.args[1])
            is_whole = case.region.where(whole=(case.index,)).is_whole(count.expr)
            if is_whole and ratio and all(is_nonzero(x, case.region) for x in ratio.powers):
                factor = ratio ** (count * exponent)
        result *= factor
    return result


def merged(case: CaseContext, parts: list[Summand]) -> list[Summand]:
    """Where a state fits the formulas on both sides of it, it goes to the side on which it costs nothing.

    So a geometric tail starts at c, not at c + 1, and a lone state joins the piece after it.
    """
    result: list[Summand] = []
    for summand in parts:
        while result and (joint := result[-1].last) is not None and _fits(case, result[-1], summand, joint):
            before = result[-1]
            if before.first == joint or (before.segment is summand.segment and before.factor == summand.factor):
                summand = replace(summand, first=result.pop().first)
                continue
            if (
                _is_plain(case, summand)
                and not _is_plain(case, before)
                and case.region.implies(at_most(before.first, joint))
            ):
                result[-1], summand = replace(before, last=joint - 1), replace(summand, first=joint)
            break
        result.append(summand)
    return result


def _fits(case: CaseContext, before: Summand, after: Summand, joint: Polynomial) -> bool:
    if joint + 1 != after.first or not case.region.implies(at_most(after.segment.anchor, joint)):
        return False
    try:
        divisors = after.factor.sides()[1].split(case.index)[1]
        return not divisors.powers and before.factor.at(case.index, joint) == after.factor.at(case.index, joint)
    except UndefinedError:
        return False


def _is_plain(case: CaseContext, summand: Summand) -> bool:
    return bool(summand.factor) and is_geometric(summand.series(case.index), case.region)
