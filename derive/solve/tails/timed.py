"""Values at a time t of any endless chain, from the chain that is absorbed where it passes a cut.

Until then the two are the same. With p the probability of absorption by t, Hölder's inequality bounds what is missing:

    |E[f(X_t); absorbed]| <= p^(1 - 1/r) E[|f(X_t)|^r]^(1/r),

and `gronwall` bounds the last mean. The cut doubles until this is negligible at the working precision.

A derivative by a parameter is the mean of f' + fS, where the score S of the path has E[S^2] = E of the integral of
sum q'^2/q over the rates. What is missing of it is bounded in the same way, with p^(1/2 - 1/r) for the term fS.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property

from flint import arb, ctx

from derive import limits
from derive.chain.drift import last_breakpoint
from derive.chain.linear import linear_form
from derive.chain.structure import levels_of
from derive.chain.truncation import Truncation
from derive.errors import UndefinedError, excerpt
from derive.language import tree
from derive.language.balls import Balls, rational
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.logic import Region
from derive.model.definition import Transition
from derive.model.scope import scope_of
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.cutoffs import Cutoffs
from derive.solve.precision import EXACT
from derive.solve.solver import Solver
from derive.solve.tails.envelopes import Envelope
from derive.solve.tails.gronwall import Moments
from derive.solve.tails.measures import SPARE_BITS, By
from derive.solve.tails.slopes import mentions, slope_envelope, varying_terms
from derive.solve.tails.stopped import Stopped
from derive.solve.tails.tail import NoBound

_ORDER = 8  # r, for a reward that grows like a polynomial
_STALLS, _FALL = 2, 16  # an explosion is suspected after so many doublings in which p falls by less than this factor


class Explodes(UndefinedError):
    """With a positive probability the chain makes infinitely many jumps by any given time."""


class AtATime:
    """A model at given values."""

    def __init__(self, cutoffs: Cutoffs, values: Mapping[str, Fraction]) -> None:
        self.cutoffs, self.definition, self.values = cutoffs, cutoffs.definition, values
        self.known: dict[str, Exact] = {**cutoffs.sizes, **values}
        self.moments = Moments(self.definition, self.known)
        self.levels = 16 if len(self.moments.lows) == 1 else 8
        self._solver: tuple[object, Solver] | None = None
        self._stopped: dict[Expr, Stopped | None] = {}

    def solver(self, bits: int) -> tuple[Truncation, Solver]:
        """Of the present cut."""
        truncation = self.cutoffs.truncation(self.levels, absorbing=True)
        if self._solver is None or self._solver[0] != (self.levels, bits):
            solver = Solver(truncation.chain, self.values, Rationals() if bits == EXACT else Certified())
            solver.check_rates()
            self._solver = (self.levels, bits), solver
        return truncation, self._solver[1]

    def by_levels(self, stop: Expr) -> Stopped | None:
        """Where the chain has one level, and rational rates."""
        if stop not in self._stopped:
            self._stopped[stop] = None
            with limits.optional():
                self._stopped[stop] = Stopped(levels_of(self.definition, self.cutoffs.sizes), self.values, stop)
        return self._stopped[stop]

    def value(self, operator: Expr, time: Value, bits: int, by: By | None = None) -> Value:
        """`mean`, `reach` or `total`, or its derivative `by` a parameter."""
        parameter = by.name if by else ""
        reward = ONE if operator.op == "reach" else operator.args[0]
        stop = tree.some(*(operator.args if operator.op == "reach" else operator.args[1:]))

        def attempt(cut: Truncation, solver: Solver, p: arb) -> tuple[Value, arb]:
            measure = _before_the_cut(operator, cut.at_the_cut)
            value = solver.measure(tree.node("diff", measure, by.expr) if by else measure, time)
            if p.is_zero() and not parameter:
                return value, p
            if not parameter and is_exact(value) and not value and self._is_never_earned(operator, stop):
                return 0, arb(0)
            t = Balls().lift(time)
            rest = self._slope_rest(reward, stop, t, p, parameter) if parameter else self._rest(reward, stop, t, p)
            return value, rest * t if operator.op == "total" else rest

        value, rest = self._settled(attempt, stop, time, bits, self._breakpoint(operator))
        return value if rest.is_zero() else Balls().lift(value) + arb(0, rest.abs_upper())

    def distribution(self, states: list[tuple[int, ...]], time: Value, bits: int) -> list[Value]:
        """The probabilities of some states below the cut."""
        found: list[Value] = []

        def attempt(cut: Truncation, solver: Solver, p: arb) -> tuple[Value, arb]:
            known = dict(zip(cut.chain.states, solver.distribution(time)))
            found[:] = [known[state] if p.is_zero() else known[state] + arb(0, p) for state in states]
            return 1 if p.is_zero() else min(Balls().lift(known[state]).abs_upper() for state in states), p

        self._settled(attempt, FALSE, time, bits, 0)
        return found

    def likely_states(self, time: Value, unlisted: Fraction) -> list[tuple[int, ...]]:
        """The lowest states that the chain reaches, which have all but so much of the probability."""
        self._settled(lambda cut, solver, p: (1, p), FALSE, time, bits := ctx.prec, 0)
        cut, solver = self.solver(bits)
        positions = [list(self.definition.variables).index(name) for name in cut.ends]
        inside = sorted(solver.structure().reached - cut.boundary)
        inside.sort(key=lambda k: sum(cut.chain.states[k][position] for position in positions))
        probabilities, rest, listed = solver.distribution(time), arb(1), []
        for k in inside:
            listed.append(cut.chain.states[k])
            if (rest := rest - Balls().lift(probabilities[k])) < arb(rational(unlisted)):
                break
        return listed

    def _settled(
        self,
        attempt: Callable[[Truncation, Solver, arb], tuple[Value, arb]],
        stop: Expr,
        time: Value,
        bits: int,
        far: int,
    ) -> tuple[Value, arb]:
        """Double the cut until the rest is negligible, or the precision shows p no better.

        A value that is exactly 0 on the cut is followed up to `far` levels.
        """
        before, stalls = arb(_FALL), 0
        while True:
            cut, solver = self.solver(bits)
            passed = tree.node("reach", cut.at_the_cut, tree.every(stop, tree.node("not", cut.at_the_cut)))
            ball = Balls().lift(solver.measure(tree.node("mean", cut.at_the_cut) if stop == FALSE else passed, time))
            p = arb(ball).abs_upper()
            if not p.is_zero():
                self._require_no_explosion(stop)
            if p < 2.0**-8:
                value, rest = attempt(cut, solver, p)
                if rest.is_zero():
                    return value, rest
                if not is_exact(value) or value:
                    if rest <= abs(Balls().lift(value)) * arb(2) ** (SPARE_BITS - bits) or ball.contains(0):
                        return value, rest
                elif self.levels > far:
                    raise NoBound(f"it is 0 on the first {self.levels:,} levels, but that is not shown for the others")
            stalls, before = stalls + 1 if _FALL * p > before and not ball.contains(0) else 0, p
            if stalls >= _STALLS and not self._is_regular(stop):
                raise NoBound(
                    f"the chain may explode: it passes {self.levels:,} levels by this time with the probability "
                    f"{p.str(3, radius=False)}, which falls too slowly as the levels double",
                    "give the range an end, or stop the measure at some level",
                )
            self.levels *= 2

    def _breakpoint(self, operator: Expr) -> int:
        return 4 * max(32, last_breakpoint(self.definition, [operator], self.known))

    def _require_no_explosion(self, stop: Expr) -> None:
        if self.moments.climbs is None and (stopped := self.by_levels(stop)) is not None and stopped.explodes:
            name = stopped.tail.levels.level
            raise Explodes(
                f"the chain explodes: its rates grow so fast that, with a positive probability, {name} passes every "
                "bound in a finite time",
                f"give {name} an end, or stop the measure at some level",
            )

    def _is_regular(self, stop: Expr) -> bool:
        return self.moments.climbs is not None or self._norm(Envelope(arb(1), 1), 1, stop, arb(1)) is not None

    def _is_never_earned(self, operator: Expr, stop: Expr) -> bool:
        if (stopped := self.by_levels(stop)) is None:
            return False

        def vanishes() -> bool:
            cut, is_reach = stopped.cut, operator.op == "reach"
            return stopped.vanishes(
                operator.args[0], (k for k in range(len(cut.nodes)) if (k in cut.stops) == is_reach)
            )

        with limits.optional():
            return stopped.settled(vanishes)
        return False

    def _envelope(self, reward: Expr, stop: Expr) -> Envelope:
        if (found := self.moments.envelope(reward)) is not None:
            return found
        if (stopped := self.by_levels(stop)) is None:
            raise NoBound(f"no bound is known on how {excerpt(to_text(reward))} grows")
        found, offset = stopped.settled(lambda: stopped.envelope(reward)), 1 + abs(*self.moments.lows.values())
        return found * Envelope(arb(offset) ** found.degree * arb(rational(found.base)) ** offset)

    def _norm(self, size: Envelope, order: int, stop: Expr, time: arb) -> arb | None:
        climbs = self.moments.climbs
        is_enough = size.is_bounded or (climbs is not None and all(climb.rate.is_bounded for climb in climbs))
        stopped = None if is_enough else self.by_levels(stop)
        return self.moments.norm(size, order, time, stopped.cut if stopped else None)

    def _bounded_norm(self, size: Envelope, order: int, stop: Expr, time: arb, reward: Expr) -> arb:
        if (norm := self._norm(size, order, stop, time)) is None:
            raise NoBound(f"no bound was found on the mean of {excerpt(to_text(reward))} at a time; it may be infinite")
        return norm

    def _rest(self, reward: Expr, stop: Expr, time: arb, p: arb) -> arb:
        return self._missing(self._envelope(reward, stop), stop, time, p, reward)

    def _missing(self, size: Envelope, stop: Expr, time: arb, p: arb, reward: Expr) -> arb:
        if size.is_bounded:
            return p * size.coefficient
        order = _ORDER if size.base == 1 else 2
        return _root(p, order) ** (order - 1) * self._bounded_norm(size, order, stop, time, reward)

    def _slope_rest(self, reward: Expr, stop: Expr, time: arb, p: arb, parameter: str) -> arb:
        information = sum((self._information(x, parameter) for x in self._transitions), Envelope(arb(0)))
        if p.is_zero():
            return p
        size = self._envelope(reward, stop)
        order = _ORDER if size.base == 1 else 4
        score = (time * self._bounded_norm(information, 1, stop, time, reward)).abs_upper().sqrt()
        by_paths = _root(p, order) ** (order // 2 - 1) * self._bounded_norm(size, order, stop, time, reward) * score
        own = slope_envelope(reward, self.known, parameter, lambda factor: self._envelope(factor, stop))
        return by_paths + self._missing(own, stop, time, p, reward)

    @cached_property
    def _transitions(self) -> list[Transition]:
        return list(scope_of(self.definition).transitions.values())

    def _information(self, transition: Transition, parameter: str) -> Envelope:
        """Of q'^2/q. Where q is a sum of terms a*x that are not negative, |q'/q| is at most the largest |a'/a|."""
        laws = (scope_of(self.definition).laws[law].law or ONE for _, law in transition.draw)
        refusal = NoBound(
            f"{self.definition.place(f'transitions.{transition.name}')}: no bound is known on its share in a "
            f"derivative by {parameter} at a time"
        )
        if any(mentions(law, parameter) for law in laws):
            raise refusal
        rate = specialise(transition.rate, self.cutoffs.sizes)
        atoms = [atom for atom, _ in varying_terms(rate, self.known, parameter)]
        if not atoms:
            return Envelope(arb(0))
        size = self.moments.over_family(transition, rate)
        if size is None or any(x.value.contains(0) for x in atoms) or not self._has_no_negative_term(transition, rate):
            raise refusal
        return size * Envelope(max(abs(x.slope / x.value).abs_upper() for x in atoms) ** 2)

    def _has_no_negative_term(self, transition: Transition, rate: Expr) -> bool:
        form = linear_form(rate, self.definition.parameters.keys())
        if len(form) == 1:
            return True
        region = Region(self.definition.variables)
        for name, ends in [*scope_of(self.definition).ranges.items(), *((x, ends) for x, *ends in transition.each)]:
            region = region.over(name, *(specialise(end, self.cutoffs.sizes) for end in ends))
        region = region.where(specialise(transition.when, self.cutoffs.sizes))
        signs = Evaluator(self.known, Balls())
        return all(
            atom.names <= self.definition.parameters.keys()
            and region.implies(tree.node("le" if signs.sign(signs(atom)) == -1 else "ge", factor, ZERO))
            for atom, factor in form.items()
        )


def _root(p: arb, order: int) -> arb:
    return p if p.is_zero() else p.root(order)


def _before_the_cut(operator: Expr, outside: Expr) -> Expr:
    """The operator for the paths that are not absorbed."""
    first, *stop = operator.args
    stops = (tree.some(part, outside) for part in stop)
    if operator.op == "reach":
        return tree.node("reach", tree.every(first, tree.node("not", outside)), *stops)
    return tree.node(operator.op, tree.choice(outside, ZERO, first), *stops)
