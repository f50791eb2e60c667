"""An endless level with batches one way, whose size may be a symbol, at rates that do not turn on the level.

With m the height above the lowest level, the balance across each cut gives the long run.

Batches of k_i arrive at the rates l_i, and m falls by one at the rate mu. Then mu w(m + 1) is the sum of l_i w(j) over
m - k_i < j <= m. Multiplied by binomial(m + 1, j) and summed, that gives B_j, the mean of binomial(m, j):

    (mu - a_0) B_j = a_1 B_(j-1) + ... + a_j B_0,    a_j = sum of l_i (binomial(1, j) + ... + binomial(k_i, j)).

There is a steady state if a_0 < mu, and P(0) = 1 - a_0/mu.

m rises by one at the rate l, and from a on it falls by b, or to 0, at the rate mu. Then r in (0, 1) solves
l = mu (r + ... + r^b), which it can if l < b mu, and

    w(m) = r^(a - 1) - r^(m + b)  for m < a - 1,        w(m) = (1 - r^b) r^m  from there on.

Only a, b and the rates are read off the model. It is taken to be of this kind if w satisfies its balance equations.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import cast

from derive import limits
from derive.algebra import annotations
from derive.algebra.differences import choose, differences
from derive.algebra.hypergeometric import HyperTerm, ratio
from derive.algebra.polynomial import Polynomial, tidy
from derive.forms.birth_death.check import checked
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.derivation import case_by_case
from derive.forms.birth_death.measures import Measures
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Derivation, NoGeneralForm, OfAnotherKind, Piece, Step
from derive.forms.birth_death.stationary import Stationary
from derive.forms.birth_death.sums import Series, total
from derive.forms.birth_death.writing import Terms, Value, as_term, gathered, write, write_sum
from derive.forms.phases.measures import PhasedContext
from derive.forms.phases.moves import Jump, PhasedChain, jumps_of, states_of
from derive.forms.phases.proof import PROVED, Proof
from derive.forms.phases.strands import Strand, scaled, times
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.logic import Branch, Region, at_most, negated
from derive.logic.domain import Condition, Reason
from derive.logic.pieces import breakpoints, tests
from derive.logic.signs.expressions import signs
from derive.model.definition import Definition

_R = "#r"
_AT_FIXED_SIZES = "set the size of the batches"


@dataclass(frozen=True)
class _Batch:
    """A move by `size` levels at a `rate`; one for each of the `members` of a family."""

    size: Polynomial
    rate: Expr
    members: tuple[tuple[str, Expr, Expr], ...] = ()


class _LongRun:
    """The face of `Stationary`."""

    normaliser: HyperTerm
    pieces: tuple[Piece, ...]

    def __init__(self, case: CaseContext, batches: list[_Batch], rate: Expr, load: HyperTerm, most: HyperTerm) -> None:
        """There is a steady state if `load` < `most`. `rate` is that of the single steps."""
        self.case, self.low, earlier = case, case.chain.low, len(case.conditions)
        for own in (rate, *(batch.rate for batch in batches if not batch.members)):
            case.require_value(own, self.low, self.low)
            case.require_positive(own, self.low, self.low)
        sides = (annotations.written_out(write(side, case.region)) for side in (load, most))
        case.require(Condition(tree.node("lt", *sides), Reason.STABILITY))
        self.conditions = tuple(case.conditions[earlier:])
        self.proof: list[Step] = []

    def has_nonzero_mean(self, reward: Expr) -> bool:
        states = self.case.region.over(self.case.index, self.low.expr, INF)
        can = signs(reward, states)
        return not states.allows(can.negative) and any(
            not states.allows(self.case.at(can.zero, level)) for level in (self.low, self.low + 1)
        )


class _Arriving(_LongRun):
    def __init__(self, case: CaseContext, batches: list[_Batch], rate: Expr, weight: str) -> None:
        self.case, self.batches, self.mu = case, batches, HyperTerm.read(rate, case.region)
        super().__init__(case, batches, rate, load := self._a(0), self.mu)
        self.room = self.mu - load
        self.normaliser, self.moments = self.mu / self.room, [HyperTerm(1)]
        k = case.fresh("j", "i", "l", *(("k",) if not any(batch.members for batch in batches) else ()))
        flows = []
        for batch in batches:
            lowest = tree.node("max", (case.n - batch.size).expr, self.low.expr)
            flow = Expr("sum", (Expr("call", (tree.name(k),), weight), lowest, (case.n - 1).expr), k)
            flows.append(_over(batch.members, tree.mul(batch.rate, flow)))
        above = Piece((self.low + 1).expr, INF, tree.div(tree.add(*flows), rate))
        self.pieces = Piece(self.low.expr, self.low.expr, ONE), above
        head = tree.mul(rate, Expr("call", (case.n.expr,), weight))
        self.proof.append(Step("the balance across a cut", head, tree.add(*flows), above.condition(case.index)))

    def _a(self, j: int) -> HyperTerm:
        case, result = self.case, HyperTerm(0)
        for batch in self.batches:
            count = choose(batch.size + 1, j + 1) if j else batch.size
            terms = [HyperTerm.read(batch.rate, case.region) * HyperTerm.of(count)]
            for index, first, last in batch.members:
                terms = total(case, Series(index, Polynomial.of(first), Polynomial.of(last), terms[0]))
            result = sum(terms, result)
        return result

    def mean(self, reward: Expr, by_flow: bool = True) -> Value:
        case, index, low = self.case, self.case.index, self.low
        reward = case.decided(reward)
        case.require_value(reward, low, None)
        above = HyperTerm.read(case.region.over(index, (low + 1).expr, INF).simplify(reward), case.region)
        fixed, moving = above.split(index)
        if (p := moving.expanded()).coefficients(index) is None:
            raise _no_polynomial(index, "above the lowest level")
        steps = differences(p, index, low)
        for j in range(len(self.moments), len(steps)):
            parts = (self._a(i) * self.moments[j - i] for i in range(1, j + 1))
            self.moments.append(sum(parts, HyperTerm(0)) / self.room)
        lowest = HyperTerm.read(case.region.simplify(case.at(reward, low)), case.region) - above.at(index, low)
        terms = [fixed * HyperTerm.of(step) * moment for step, moment in zip(steps, self.moments)]
        return gathered([*terms, lowest / self.normaliser], case.region)


class _Served(_LongRun):
    """Sums are taken in a name for r, which the algebra knows how to gather."""

    def __init__(self, case: CaseContext, batch: _Batch, first: Polynomial, rate: Expr, proof: Proof) -> None:
        region, b, r = case.region, batch.size, HyperTerm.atom(tree.name(_R))
        up, mu = HyperTerm.read(rate, region), HyperTerm.read(batch.rate, region)
        super().__init__(case, [batch], rate, up, mu * HyperTerm.of(b))
        z = tree.name(case.fresh("z", "x", "y"))
        falls = tree.mul(batch.rate, tree.power(z, (b + 1).expr))
        equation = tree.add(falls, tree.neg(tree.mul(tidy(tree.add(rate, batch.rate)), z)), rate)
        self.root = Polynomial.atom(annotations.named("r", tree.root(equation, z.name, ZERO, ONE)))
        m, edge = case.n - self.low, first - 1
        self.weights = [Strand(edge, None, [r**m])]
        if edge != self.low:
            short = -(r ** (m + b))
            below = Strand(self.low, edge - 1, [r ** (edge - self.low), short])
            self.weights = [below, Strand(edge, None, [r**m, short])]
        surplus = mu * r * (HyperTerm(1) - r**b) / (HyperTerm(1) - r) - up
        proof.of_a_root(case, self.weights, write(surplus, region))
        terms = self._at_the_root(self._summed(self.weights))
        self.normaliser = terms[0] if len(terms) == 1 else as_term(terms, region, "Z")
        self.pieces = tuple(
            Piece(x.first.expr, x.end, write_sum(self._at_the_root(x.terms), x.inside(case))) for x in self.weights
        )

    def _at_the_root(self, terms: Terms) -> Terms:
        return [term.at(_R, self.root) for term in terms]

    def _summed(self, strands: list[Strand]) -> Terms:
        """As r < 1, a stretch of a geometric series is the difference of two tails."""
        case, index, result, earlier = self.case, self.case.index, [], len(self.case.proof)
        for strand in strands:
            for term in strand.terms:
                series = Series(index, strand.first, strand.last, term)
                if ratio(series.factors()[1], index, case.region) == HyperTerm.atom(tree.name(_R)):
                    result += total(case, replace(series, last=None))
                    if strand.last is not None:
                        result += total(case, Series(index, strand.last + 1, None, -term))
                elif strand.last is not None and _R not in term.split(index)[1].names:
                    result += total(case, series)
                else:
                    raise _no_polynomial(index, "piece by piece")
        root = {_R: self.root.expr}
        case.proof[earlier:] = (
            replace(step, left=substitute(step.left, root), right=substitute(step.right, root))
            for step in case.proof[earlier:]
        )
        return gathered(result, case.region)

    def mean(self, reward: Expr, by_flow: bool = True) -> Value:
        case = self.case
        reward = case.decided(reward)
        if case.index not in reward.names:
            return gathered([HyperTerm.read(case.region.simplify(reward), case.region)], case.region)
        case.require_value(reward, self.low, None)
        terms = self._at_the_root(self._summed(times(case, self.weights, reward)))
        return scaled(terms, self.normaliser**-1, case.region)


def _no_polynomial(index: str, where: str) -> NoGeneralForm:
    what = f"a mean has a closed form only if its reward is a polynomial in {index}, {where}"
    return NoGeneralForm(f"with batches of a general size, {what}", _AT_FIXED_SIZES)


class _BatchMeasures(Measures):
    def __init__(self, case: CaseContext, weight: str, names: Mapping[Expr, str], long_run: _LongRun) -> None:
        super().__init__(case, weight, names)
        self.found_stationary = cast(Stationary, long_run)


def _over(members: tuple[tuple[str, Expr, Expr], ...], term: Expr) -> Expr:
    for index, first, last in members:
        term = Expr("sum", (term, first, last), index)
    return term


def _within(region: Region, members: tuple[tuple[str, Expr, Expr], ...]) -> Region:
    for member in members:
        region = region.over(*member)
    return region


def _borders(chain: PhasedChain, *exprs: Expr) -> list[Polynomial]:
    """The levels at which some expressions take another branch, and the one above the lowest."""
    points = (
        t for x in exprs for test, is_loose in tests(x) for t in breakpoints(test, is_loose, chain.index, chain.region)
    )
    return [t + 1 for t in (chain.low, *points)]


def _batch(chain: PhasedChain, jump: Jump) -> _Batch | None:
    """A transition as it is at high levels, if it is made there. A move down has a negative size."""
    index, n = chain.index, Polynomial.of(tree.name(chain.index))
    high = _within(chain.region, jump.members).where(*(at_most(x, n) for x in _borders(chain, jump.when, jump.to)))
    if not high.allows(jump.when):
        return None
    size, rate = Polynomial.of(high.simplify(jump.to)) - n, high.simplify(jump.rate)
    if index in size.names | rate.names or not high.implies(jump.when) or not high.is_whole(size.expr):
        raise OfAnotherKind("")
    for _, first, last in jump.members:
        is_a_range = chain.region.implies(at_most(Polynomial.of(first), Polynomial.of(last) + 1))
        is_plain = len(jump.members) == 1 and index not in first.names | last.names
        if not (is_a_range and is_plain) or high.allows(signs(rate, high).negative):
            raise OfAnotherKind("")
    return _Batch(size, rate, jump.members)


def _is_throughout(chain: PhasedChain, jump: Jump, batch: _Batch) -> bool:
    """Whether a transition is the same at all levels, but that it does not lead below the lowest."""
    n = Polynomial.of(tree.name(chain.index))
    box = _within(chain.region, jump.members).over(chain.index, chain.low.expr, INF)
    fits = at_most(chain.low, n + batch.size)
    inside, outside = box.where(fits), jump.inside(box).where(negated(fits))
    is_alike = inside.implies(jump.when) and inside.equal(jump.to, (n + batch.size).expr)
    return is_alike and inside.simplify(jump.rate) == batch.rate and outside.equal(jump.to, n.expr)


def _first_fall(chain: PhasedChain, jumps: list[Jump]) -> Polynomial:
    """The lowest level from which the chain can fall."""
    n = tree.name(chain.index)
    falls = tree.some(*(tree.every(jump.when, tree.node("lt", jump.to, n)) for jump in jumps))
    box = chain.region.over(chain.index, chain.low.expr, INF)
    for level in _borders(chain, *(jump.when for jump in jumps)):
        if box.where(at_most(level, Polynomial.of(n))).implies(falls) and box.implies(at_most(chain.low + 1, level)):
            return level
    raise OfAnotherKind("")


def batch_form(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool,
    whole: Collection[str],
    check: bool,
) -> Derivation:
    """As `phased_form`, for measures of the long run."""
    chain = states_of(definition, given, whole)
    if chain.others or chain.high is not None or distribution:
        raise OfAnotherKind("")
    jumps, region = jumps_of(chain), chain.region
    batches = {jump: batch for jump in jumps if (batch := _batch(chain, jump))}
    found = [batches[jump] for jump in jumps if jump in batches]
    ups = [x for x in found if _within(region, x.members).implies(at_most(0, x.size))]
    downs = [replace(x, size=-x.size) for x in found if not x.members and region.implies(at_most(x.size, -1))]
    if len(ups) + len(downs) != len(found) or not (ups and downs):
        raise OfAnotherKind("")
    are_arriving = all(x.size == 1 for x in downs) and all(
        jump in batches and _is_throughout(chain, jump, batches[jump]) for jump in jumps
    )
    if not are_arriving and (len(downs) > 1 or any(x.size != 1 or x.members for x in ups)):
        raise OfAnotherKind("")
    operations = {node.op for measure in measures.values() for node in measure.walk() if node.measured}
    if operations & {*tree.OPERATORS, *tree.LAW_MEASURES} != {"mean"}:
        raise OfAnotherKind("with batches of a general size, only the long run has a closed form")
    proof, deadline = Proof(chain), limits.Deadline("the general form")
    rate = tree.add(*(x.rate for x in (downs if are_arriving else ups)))

    def operators(branch: Branch, weight: str, names: Mapping[Expr, str]) -> Measures:
        case = PhasedContext(chain, branch)
        if are_arriving:
            return _BatchMeasures(case, weight, names, _Arriving(case, ups, rate, weight))
        return _BatchMeasures(case, weight, names, _Served(case, downs[0], _first_fall(chain, jumps), rate, proof))

    form, solved = case_by_case(chain, operators, measures, None, whole, deadline)
    if not proof.succeeds():
        raise OfAnotherKind("")
    birth, death = (tree.add(*(_over(x.members, tree.mul(x.rate, x.size.expr)) for x in own)) for own in (ups, downs))
    form = checked(form, replace(chain, birth=birth, death=death), measures, solved, deadline)
    return replace(form, chain="one with batches", notes=(*([PROVED] if proof.is_needed else []), *form.notes))
