"""Sums of a reward over the blocks, whose weights are w R^k for k = 0, 1, ...

Between its breakpoints a reward is, as a rule, a sum of terms c C(k, d) z^k in each phase. With M = z R,

    sum_k C(k, d) M^k = M^d (I - M)^-(d + 1),

on the phases that lie between those of w and those of c. It converges if the powers of |M| tend to 0 there. The
spectral radius of R is 1 on a lasting class that does not drift down, and less on all other phases. A stretch that has
an end is summed by doubling. Any other reward is summed block by block, until a polynomial bounds the rest.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

from flint import arb, ctx

from derive import limits
from derive.algebra.growth import Growth
from derive.chain import patterns
from derive.chain.blocks import Blocks
from derive.chain.eventual import ALWAYS, Eventual
from derive.chain.patterns import Pattern, bits, members
from derive.errors import LimitError, UndefinedError, excerpt
from derive.language import tree
from derive.language.balls import Balls
from derive.language.evaluate import Evaluator, Value, is_infinite
from derive.language.printer import to_text
from derive.language.tree import ZERO, Expr
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.duals import innermost
from derive.solve.levels.matrices import Matrix, at_the_point, identity, inverse, is_contracting, part
from derive.solve.levels.rewards import Reward, along

_SHORT = 16  # a stretch of fewer blocks is summed block by block
_TERMS_PER_STATE = 10  # what a state of such a sum counts against the limit on terms

Columns = dict[int, tuple[Expr, ...]]  # for each phase, the coefficients of C(k, 0), C(k, 1), ...


class Row(NamedTuple):
    """The weights of the block `k`. They are positive in the phases of `support`, and 0 in the others."""

    k: int
    weights: Matrix
    support: int


class Tail:
    """R in one arithmetic. `critical` are the phases on which its spectral radius is 1."""

    def __init__(self, blocks: Blocks, R: Matrix, critical: int, field: Field, evaluate: Evaluator) -> None:
        self.blocks, self.R, self.critical, self.field, self.evaluate = blocks, R, critical, field, evaluate
        self._powers: dict[int, tuple[Matrix, Pattern]] = {1: (R, blocks.R)}
        self._closures = {1: blocks.R_powers}
        self._resolvents: dict[tuple[Expr, int, int], tuple[Matrix, Matrix] | None] = {}

    def rows(self, row: Row) -> Iterator[Row]:
        """This block and the following ones."""
        while True:
            limits.checkpoint()
            yield row
            row = self._after(row, 1)

    def sum(self, row: Row, reward: Reward, phases: int) -> Value:
        """Over some phases of a block and all the following ones. It is an exact 0 if no state has a reward."""
        total: Value = 0
        start = row.k
        while active := patterns.image(row.support, self.blocks.R_powers) & phases:
            forms = {j: reward.stretch(*self.state(row.k, j)) for j in members(active)}
            ends = [(f.last - self.state(row.k, j)[0]) for j, f in forms.items() if f.last is not None]
            if not ends:
                rest = self._endless(row, forms)
                return self.evaluate.add(total, self._bounded(row, reward, forms, total) if rest is None else rest)
            length, step = min(ends) // self.blocks.width + 1, self._step(forms)
            if length >= _SHORT * step and (found := self._stretch(row, forms, length // step)) is not None:
                total, row = self.evaluate.add(total, found), self._after(row, length // step * step)
                start += length // step * step
                continue
            self._require(row.k + length - start, reward)
            for _ in limits.paced(range(length)):
                total, row = self.evaluate.add(total, self._in_block(row, reward, phases)), self._after(row, 1)
        return total

    def state(self, k: int, j: int) -> tuple[int, tuple[int, ...]]:
        """The level and the model's phase of the phase j in the block k."""
        offset, phase = self.blocks.phases[j]
        return self.blocks.base + k * self.blocks.width + offset, phase

    def _require(self, count: int, reward: Reward) -> None:
        what = f"the sum of {excerpt(to_text(reward.expr))}, level by level"
        limits.require("terms", _TERMS_PER_STATE * count * len(self.blocks.phases), what)

    def _power(self, count: int) -> tuple[Matrix, Pattern]:
        if count not in self._powers:
            if isinstance(innermost(self.field), Rationals):
                length = max(map(self.field.bytes_of, self.R.entries()))
                limits.require("bits", 8 * count * max(length, 1), "a power of the rate matrix")
            half = self._power(count // 2)[0]
            self._powers[count] = (
                half * half * self.R if count % 2 else half * half,
                patterns.power(self.blocks.R, count),
            )
        return self._powers[count]

    def _after(self, row: Row, count: int) -> Row:
        matrix, pattern = self._power(count)
        return Row(row.k + count, row.weights * matrix, patterns.image(row.support, pattern))

    def _in_block(self, row: Row, reward: Reward, phases: int) -> Value:
        weights = row.weights.entries()
        return self._dot((reward.at(*self.state(row.k, j)), weights[j]) for j in members(row.support & phases))

    def _dot(self, pairs: Iterable[tuple[Value, Value]]) -> Value:
        return reduce(self.evaluate.add, (self.evaluate.multiply(x, weight) for x, weight in pairs), 0)

    def _step(self, forms: Mapping[int, Eventual]) -> int:
        """The number of blocks after which the forms come round."""
        return math.lcm(self.blocks.width, *(form.period for form in forms.values())) // self.blocks.width

    def _progressions(self, row: Row, forms: Mapping[int, Eventual]) -> list[tuple[Row, dict[Expr, Columns]]] | None:
        """The terms in the blocks k, k + step, ..., for each start k. None if a form is no sum of such terms."""
        step, found = self._step(forms), []
        for _, start in zip(range(step), self.rows(row)):
            columns: dict[Expr, Columns] = {}
            for j, form in forms.items():
                n = self.state(start.k, j)[0]
                terms = along(form.at(n), self.blocks.levels.level, n, step * self.blocks.width)
                if terms is None:
                    return None
                for z, coefficients in terms.items():
                    columns.setdefault(z, {})[j] = coefficients
            found.append((start, columns))
        return found

    def _applied(self, sums: list[Matrix], phases: list[int], columns: Columns) -> Value:
        """sum_d sums[d] . (the coefficients of C(k, d)), where the rows `sums` have the given phases."""
        pairs = ((d, j, weight) for d, row in enumerate(sums) for j, weight in zip(phases, row.entries()))
        return self._dot((self.evaluate(columns[j][d]), x) for d, j, x in pairs if d < len(columns.get(j, ())))

    def _stretch(self, row: Row, forms: Mapping[int, Eventual], count: int) -> Value | None:
        """The sum of `count` terms of each progression, doubled by C(K + k, d) = sum_i C(K, d - i) C(k, i)."""
        if (progressions := self._progressions(row, forms)) is None:
            return None
        field, total = self.field, 0
        for start, terms in progressions:
            for z, columns in terms.items():
                self._power(count * len(progressions))  # which refuses fractions that would be too long
                M = self._power(len(progressions))[0] * field.lift(self.evaluate(z))
                degrees = range(max(map(len, columns.values())))
                sums, power, K = [start.weights * field.number(int(d == 0)) for d in degrees], M, 1
                for digit in limits.paced(f"{count:b}"[1:]):
                    shifted = ([sums[i] * field.number(math.comb(K, d - i)) for i in range(d + 1)] for d in degrees)
                    sums = [own + sum(parts[1:], parts[0]) * power for own, parts in zip(sums, list(shifted))]
                    power, K = power * power, 2 * K
                    if digit == "1":
                        sums = [sums[d] + start.weights * power * field.number(math.comb(K, d)) for d in degrees]
                        power, K = power * M, K + 1
                total = self.evaluate.add(total, self._applied(sums, list(range(M.nrows())), columns))
        return total

    def _endless(self, row: Row, forms: Mapping[int, Eventual]) -> Value | None:
        if (progressions := self._progressions(row, forms)) is None:
            return None
        step, parts = len(progressions), list[Value]([0])
        for start, terms in progressions:
            for z, columns in terms.items():
                if not (between := self._between(start.support, bits(columns), step)):
                    continue
                if (resolvent := self._resolvent(z, step, between)) is None:
                    parts.append(self._divergent(start.support, terms, step))
                    break
                M, inverted = resolvent
                phases = list(members(between))
                sums = [part(self.field, start.weights, [0], phases) * inverted]
                for _ in range(max(map(len, columns.values())) - 1):
                    sums.append(sums[-1] * M * inverted)
                parts.append(self._applied(sums, phases, columns))
        return reduce(self.evaluate.add, parts)

    def _between(self, sources: int, targets: int, step: int) -> int:
        """The phases on the paths of R^step from some phases to others."""
        if step not in self._closures:
            self._closures[step] = patterns.closure(self._power(step)[1])
        closure = self._closures[step]
        return bits(j for j in members(patterns.image(sources, closure)) if closure[j] & targets)

    def _resolvent(self, z: Expr, step: int, between: int) -> tuple[Matrix, Matrix] | None:
        """M = z R^step and (I - M)^-1, on some phases; None if the powers of |M| do not tend to 0."""
        if (z, step, between) not in self._resolvents:
            field, phases = self.field, list(members(between))
            M = part(field, self._power(step)[0], phases, phases)
            base, size = innermost(field), self._size(z)
            side = base.sign(size - base.number(1))
            if between & self.critical:
                converges = side == -1
            else:
                converges = side != 1 or is_contracting(base, at_the_point(M) * size)
            M = M * field.lift(self.evaluate(z))
            found = (M, inverse(field, identity(field, len(phases)) - M)) if converges else None
            self._resolvents[z, step, between] = found
        return self._resolvents[z, step, between]

    def _size(self, z: Expr) -> Value:
        return abs(at_the_point(self.field.lift(self.evaluate(z))))

    def _divergent(self, support: int, terms: Mapping[Expr, Columns], step: int) -> float:
        """The sign of a sum that diverges is that of the leading terms, in the phases where it does."""
        base, signs = innermost(self.field), set[int | None]()
        for j in {j for columns in terms.values() for j in columns}:
            own = [z for z, columns in terms.items() if j in columns]
            if not (between := self._between(support, 1 << j, step)):
                continue
            growing = [z for z in own if self._resolvent(z, step, between) is None]
            for z in growing:
                if all(other == z or base.sign(self._size(z) - self._size(other)) != -1 for other in growing):
                    sign = self.evaluate.sign(self.evaluate(terms[z][j][-1]))
                    signs |= {sign} if self.evaluate.sign(self.evaluate(z)) == 1 else {1, -1}
        if signs not in ({1}, {-1}):
            raise UndefinedError("the sum over the levels has no value: it diverges, with terms of both signs")
        return math.inf if signs == {1} else -math.inf

    def _bounded(self, row: Row, reward: Reward, forms: Mapping[int, Eventual], before: Value) -> Value:
        """The sum of any reward, with a bound on the rest in its radius."""
        shown = excerpt(to_text(reward.expr))
        if isinstance(innermost(self.field), Rationals):
            raise NotExact(f"the sum of {shown} has no closed form, so it has no exact value", "ask for digits")
        if not isinstance(self.field, Balls):
            raise LimitError(f"a derivative needs polynomials and powers of the level, which {shown} is not")
        total, look = 0, row.k + _SHORT
        for here in self.rows(row):
            if here.k >= look:
                self._require(here.k - row.k, reward)
                look += _SHORT + (look - row.k) // 4
                rest = self._bound(here, forms)
                if rest is None and here.k - row.k > _SHORT**2:
                    break
                if rest is not None and rest <= abs(self.field.lift(before) + total).upper() * arb(2) ** -ctx.prec:
                    return total + arb(0, rest)
            total = self.field.lift(self.evaluate.add(total, self._in_block(here, reward, bits(forms))))
        raise LimitError(
            f"no polynomial with a finite sum could be shown to bound {shown} for large {self.blocks.levels.level}",
            "write it with polynomials and powers, or give the range an end",
        )

    def _bound(self, row: Row, forms: Mapping[int, Eventual]) -> arb | None:
        """An upper bound of the sum of absolute values, from a block on."""
        level, lowest = self.blocks.levels.level, self.state(row.k, 0)[0]
        if lowest < 1:
            return None
        bounds = {}
        for j, form in forms.items():
            sizes = [Growth(level, lowest).size(expr) for expr in form.forms]
            terms = [ZERO]
            for size in sizes:
                if size is None:
                    return None
                power = tree.power(tree.name(level), tree.num(max(math.ceil(size.degree), 0)))
                terms.append(tree.mul(tree.num(size.coefficient), power))
            bounds[j] = Eventual(ALWAYS, (tree.add(*terms),))
        rest = self._endless(row, bounds)
        return None if rest is None or is_infinite(rest) else arb(self.field.lift(rest)).abs_upper()
