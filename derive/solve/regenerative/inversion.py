"""Values at a time from their Laplace transforms, by the Euler method of Abate and Whitt (1995). Nothing is certified.

    f(t) ~ exp(A/2)/t (Re F(A/2t)/2 + sum_k (-1)^k Re F((A + 2 pi i k)/2t)),

with an error of about exp(-A) f(3t), and with the series summed by Euler's means. It is done with more terms and a
larger A in turn, and the last change is taken for the error. The transforms are the tallies of the discounted passage.

The term k sees the period 2t/k. Times that are nearly fixed can keep f swinging with a period near their mean d for
ever, and rounds that stop short of k = 2t/d would all agree on its average. So the swing is measured at the time 30 d,
where few terms resolve it. If there is one, the rounds go on past that k, or else the swing counts as an error:
that at 120 d, fading at half the rate at which it has done so far.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction

from flint import acb, acb_mat, arb, ctx

from derive import limits
from derive.chain.clocked import ClockedChain
from derive.errors import DeriveError, LimitError, Unavailable, UndefinedError
from derive.language import laws
from derive.language.balls import Imprecise, climb, rational, rungs, working_precision
from derive.language.evaluate import Value, is_exact
from derive.language.tree import Exact, Expr
from derive.solve.arithmetics import Field
from derive.solve.certified import Certified
from derive.solve.duals import Duals
from derive.solve.network import ClassStructure
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.regenerative.embedded import Embedded, Runner
from derive.solve.regenerative.exponentials import ComparedSpectrum, Exponentials, Generator
from derive.solve.regenerative.runs import Rates, Row, Run, add_multiple
from derive.solve.regenerative.solver import ClockSolver, NeedsInversion
from derive.solve.regenerative.times import time_of

MOST_DIGITS = 8
NOTE = (
    "Not certified: values at a time come from the numerical inversion of their transforms, "
    "and have the digits on which two inversions agree."
)

# A, the terms before Euler's means, and the bits of agreement with which this is the last round
_ROUNDS = ((24, 12, 0), (28, 36, 28), (32, 140, 14), (34, 600, 0))
_MEANS = 12
_SAFETY = 3
_NEARLY_FIXED = 1.1  # the greatest E[T^2]/E[T]^2 of a time that can keep a swing up
_TERMS_PER_PERIOD = 3
_EARLY, _LATE = 30.37, 120.37  # in means, and off their multiples
_NOISE = 1e-10


class Inverted(Results):
    """Results that are not certified, and say so wherever they show."""


class Complexes(Field):
    def number(self, value: Exact) -> Value:
        return acb(rational(value))

    def function(self, op: str, *args: Value) -> Value:
        return args[0] ** args[1] if op == "pow" else getattr(args[0], op)()


class _Approximate(ComparedSpectrum):
    def is_nothing(self, gap: Value) -> bool:
        return bool(abs(gap).mid() < arb((1, -3 * ctx.prec // 4)))

    def of_class(self, matrix: list[list[Value]], rows: Mapping[Hashable, Rates]) -> list[int]:
        limits.require("operations", 2000 * len(matrix) ** 4, "the numerical inversion")
        return [self.number_of(-x.mid()) for x in acb_mat(matrix).eig(algorithm="approx")]


class _Inverter(ClockSolver):
    def followed(self, structure: ClassStructure, time: Value) -> Run:
        try:
            return super().followed(structure, time)
        except NeedsInversion:
            if isinstance(self.arithmetic, Duals):
                raise Unavailable(
                    "a derivative at a time needs phase-type laws, or a fixed time that always runs"
                ) from None
        needed, swing = self._swing(structure, time)
        last = self._inverted(structure, time, *_ROUNDS[0][:2])
        for A, terms, enough in _ROUNDS[1:]:
            before, last = last, self._inverted(structure, time, A, terms)
            found = Run(
                *({k: arb(x, _SAFETY * abs(x - old[k])) for k, x in new.items()} for old, new in zip(before, last))
            )
            bits = min(x.rel_accuracy_bits() for x in found.ends.values())
            if terms >= needed and bits >= (min(enough, 10) if self.has_integrals else enough):
                break
        return Run(*({k: x * arb(1, own.get(k, 0)) for k, x in row.items()} for row, own in zip(found, swing)))

    def _nearly_fixed(self) -> Iterator[float]:
        """The means of such times."""
        for law in map(self.law, sorted(set(filter(None, self.chain.running)))):
            mean, square = (float(self.atom(laws.measure("moment", law, k))) for k in (1, 2))
            if square < _NEARLY_FIXED * mean**2:
                yield mean

    def _swing(self, structure: ClassStructure, time: Value) -> tuple[float, Run]:
        """The terms that the swings need, and the relative error from those that no round reaches."""
        needed, errors = 0.0, Run({}, {})
        for d in set(self._nearly_fixed()):
            periods = float(time) / d
            terms = _TERMS_PER_PERIOD * periods
            early = 1.0 if terms <= _ROUNDS[2][1] else _largest(self._swing_at(structure, d, _EARLY))
            if not early:
                continue
            if terms <= _ROUNDS[-1][1]:
                needed = max(needed, terms)
                continue
            late = self._swing_at(structure, d, _LATE)
            fading = min(_SAFETY * _largest(late) / early, 1) ** ((periods - _LATE) / (_LATE - _EARLY) / 2)
            for own, row in zip(errors, late):
                own |= {key: max(own.get(key, 0), _SAFETY * share * fading) for key, share in row.items()}
        return needed, errors

    def _swing_at(self, structure: ClassStructure, d: float, periods: float) -> Run:
        """The share of each value at the time `periods` d that comes from periods near d."""
        time, known = Fraction(periods * d), dict[tuple[int, int], Row]()
        smooth, whole = (
            self._inverted(structure, time, _ROUNDS[1][0], math.ceil(terms * periods), known)
            for terms in (_TERMS_PER_PERIOD / 4, _TERMS_PER_PERIOD)
        )
        shares = Run({}, {})
        for own, without, row in zip(shares, smooth, whole):
            for key, x in row.items():
                if (gap := abs(x - without[key])) > _NOISE:
                    own[key] = float(gap / abs(x).max(abs(without[key])))
        return shares

    def require_hazards(self, run: Run) -> None:
        super().require_hazards(run)
        if "deterministic" in self.families:
            raise Unavailable("the flow after a general clock is not available at a time, where one is a fixed time")

    def _inverted(
        self,
        structure: ClassStructure,
        time: Value,
        A: int,
        terms: int,
        known: dict[tuple[int, int], Row] | None = None,
    ) -> Run:
        """`known` keeps the transforms for this time and A, by the precision and the term."""
        kept = {} if known is None else known

        def work(_: int) -> Run:
            t, run = self.arithmetic.lift(time), Run({}, {})
            for k in range(terms + _MEANS + 1):
                share = arb(sum(math.comb(_MEANS, j) for j in range(max(k - terms, 0), _MEANS + 1))) / 2**_MEANS
                weight = (-1) ** k * share * (arb(A) / 2).exp() / (t if k else 2 * t)
                s = (acb(A, 2 * k * arb.pi()) / (2 * t)).mid()
                if (ctx.prec, k) not in kept:
                    kept[ctx.prec, k] = self._transforms(structure, s)
                transforms = kept[ctx.prec, k]
                add_multiple(run.ends, weight, transforms)
                add_multiple(run.times, weight / s, transforms)
            if not all(x.real.rad() < 1e-11 * abs(x.real.mid()) + arb((1, -150)) for x in run.ends.values()):
                raise Imprecise
            return Run(*({key: x.real.mid() for key, x in row.items()} for row in run))

        return climb(work, rungs(48, 48, 1000))

    def _transforms(self, structure: ClassStructure, s: acb) -> Row:
        field = Complexes()
        real = ClockSolver(self.chain, self.parameters, Certified())  # at the present precision

        def lifted(x: Value) -> Value:
            return x if is_exact(x) or x is None else acb(x)

        def runners(clock: str, generator: Generator) -> Runner:
            law = self.law(clock)
            time = time_of(field, law.name, [lifted(real.atom(arg)) for arg in law.args])
            return Exponentials(time, generator, _Approximate()).run

        rates = [field.lift(lifted(rate)) for rate in real.rates]
        return Embedded(self.chain, field, rates, rates, runners, self.dead, structure.stop, s).transforms()


def _largest(shares: Run) -> float:
    return float(max(shares.ends.values(), default=0))


def estimate(
    chain: ClockedChain, values: Mapping[str, Fraction], measures: Mapping[str, Expr], digits: int,
    time: Fraction | None, distribution: bool,
) -> Results:  # fmt: skip
    """Each value has the digits, up to so many, that its estimated error leaves."""
    solver, found = _Inverter(chain, values, Certified()), dict[str, Number | DeriveError]()
    with working_precision(400):
        for name, measure in measures.items():
            try:
                found[name] = _number(solver.measure(measure, time), digits)
            except UndefinedError as error:
                found[name] = error
            except Imprecise:
                found[name] = _no_digit()
        try:
            whole = [_number(p, digits, 1) for p in solver.distribution(time)] if distribution else None
        except Imprecise:
            raise _no_digit() from None
    return Inverted(found, whole, [*solver.notes, NOTE])


def _number(value: Value, digits: int, whole: int = 0) -> Number:
    """A probability without a digit of its own is 0, if it is so to all the digits of the `whole`."""
    if not isinstance(value, arb) or value.is_zero():
        return Number.of(value, digits)
    agreed = min(digits, MOST_DIGITS, math.floor((value.rel_accuracy_bits() - 1) * math.log10(2)))
    if agreed >= 1:
        return Number(value.mid(), agreed)
    if abs(value) < whole * 10.0**-MOST_DIGITS:
        return Number.of(0, digits)
    raise Imprecise


def sum_of_estimates(parts: Sequence[Number]) -> Number:
    """That of probabilities, each of which may be off by a unit of its last digit."""
    rough = [part for part in parts if not part.is_exact]
    with working_precision(100):
        error = sum((part.value * 10.0 ** -(part.digits or 0) for part in rough), arb(0))
        value = sum((arb(part.value) for part in parts), arb(0, error.upper()))
        return _number(value, max(part.digits or 1 for part in parts), 1)


def _no_digit() -> LimitError:
    return LimitError("the numerical inversions agree on no digit", "try another time, or --method simulate")
