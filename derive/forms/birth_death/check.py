"""A second opinion on general forms, from the numeric solver, which shares none of their reasoning.

Each case is tried at its least sizes and at larger ones, with seeded parameters, and with parameters that make each
geometric sum singular. Then come the places where derivations go wrong, which are chosen without regard to the cases:
lopsided sizes, parameters many orders apart, a rate of the model that is 0, and both sides of each condition of the
domain. Wherever a formula's domain does not exclude the point, it must have the solver's value. For a range without an
end that comes from growing cut-offs, which must also agree with the domain on whether there is a steady state.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from derive import limits, progress
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain
from derive.chain.sizes import SizeSpace
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import Derivation, NoGeneralForm
from derive.language import exact, tree
from derive.language.balls import Balls, Imprecise, exact_value, rational, working_precision
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import BINDERS, INF, ZERO, Expr
from derive.logic import Leaf, Region
from derive.logic.domain import Reason
from derive.model import settings
from derive.model.definition import Definition, Size, Variable
from derive.model.scope import scope_of
from derive.solve import precise
from derive.solve.arithmetics import NotExact
from derive.solve.cutoffs import Cutoffs, Estimate

_SPREADS = ((0, 0), (1, 2), (2, 4))  # how far above their least values the sizes of a case are tried
_LOPSIDED, _FAR_APART = 12, Fraction(10**4)
_FEW_CASES, _MOST_STATES, _ENTRIES = 20, 400, 40
_MOST_PROBES, _ATTEMPTS = 4, 24  # of each kind; and to find values that a region admits
_DIGITS, _CUT_DIGITS = 30, 9
_TERMS = (24, 48, 96)  # of an endless sum in a formula, until its value settles
_MOST_TERMS = 4000  # of a sum and those within it
_BITS = 4 * _DIGITS + 200

Point = dict[str, Fraction]  # the sizes and parameters that are free


class _Disagreement(NoGeneralForm):
    pass


def checked(
    derivation: Derivation,
    chain: BirthDeath,
    measures: Mapping[str, Expr],
    cases: Sequence[Leaf[Any]],
    deadline: limits.Deadline,
) -> Derivation:
    """The derivation with the sizes at which it was compared, and notes on what could not be.

    Raises:
        NoGeneralForm: a formula is not right.
    """
    probes, solver = _Probes(chain, derivation), _Comparison(chain, derivation, measures, deadline)
    spreads = _SPREADS if len(cases) <= _FEW_CASES else _SPREADS[1:2]
    with progress.stage("checking the general form"):
        missed = [case for case in cases if not sum(map(solver.compare, probes.within(case.region, spreads)))]
        for point in probes.at_the_edges():
            solver.compare(point)
    if not solver.sizes:
        if solver.faults:
            raise solver.faults[0]
        return replace(derivation, notes=("No small instance could be solved to check the formula against.",))
    where = f" at {len(solver.sizes)} sets of small and boundary sizes" if len(solver.sizes) > 1 else ""
    notes = [f"Checked against a solve of the explored chain{where}."]
    if missed:
        others = f", nor in {len(missed) - 1} more cases" if len(missed) > 1 else ""
        notes.append(f"It could not be checked where {to_text(missed[0].condition)}{others}.")
    notes += [f"The formula of {name} could not be checked." for name in measures if name not in solver.compared]
    return replace(derivation, checked=tuple(solver.sizes), notes=tuple(notes))


def _holds(conditions: Sequence[Expr], point: Mapping[str, Fraction | int]) -> bool:
    try:
        return all(exact_value(condition, point) for condition in conditions)
    except InputError:
        return False


class _Probes:
    """The points to try."""

    def __init__(self, chain: BirthDeath, derivation: Derivation) -> None:
        self.chain, self.derivation, self.seeded = chain, derivation, random.Random(0)
        definition, known = chain.definition, chain.setting.exprs
        self.parameters = [
            key
            for name, parameter in definition.parameters.items()
            if name not in known and f"{name}[]" not in known
            for key in ([tree.element(name, k) for k in range(1, _ENTRIES)] if parameter.is_list else [name])
            if key not in known
        ]
        free = [name for name in definition.sizes if name not in known]
        free += sorted(chain.region.whole - {chain.index, *definition.sizes})
        # The sampler sees the free sizes and the bound indices as the sizes of a model with nothing else in it.
        only = {chain.index: Variable(chain.index, ZERO, ZERO)}
        self._sizes_alone = Definition(only, {}, {name: Size(name, 0) for name in free}, {})

    def _space(self, region: Region) -> SizeSpace:
        return SizeSpace(self._sizes_alone, {}, region.facts)

    def _sizes(self, space: SizeSpace, spread: tuple[int, int]) -> Point | None:
        draws = (space.draw(self.seeded, *spread) for _ in range(_ATTEMPTS))
        found = next((sizes for sizes in draws if sizes is not None), None)
        return None if found is None else {name: Fraction(size) for name, size in space.named(found).items()}

    def within(self, region: Region, spreads: Sequence[tuple[int, int]]) -> Iterator[Point]:
        """At each of some sizes, an ordinary point, and one for each equation between the parameters."""
        space, seen = self._space(region), []
        for sizes in (self._sizes(space, spread) for spread in spreads):
            if sizes is not None and sizes not in seen:
                seen.append(sizes)
                formulas = [self._case_at(formula, sizes) for formula in self.derivation.formulas.values()]
                tests = [node for expr in (*formulas, *region.facts) for node in expr.walk()]
                differences = self._usable([tree.sub(*test.args) for test in tests if test.op in ("eq", "ne")], sizes)
                for difference in (None, *differences):
                    yield from self._point(sizes, region, difference)

    def at_the_edges(self) -> Iterator[Point]:
        chain, region = self.chain, self.chain.region
        space = self._space(region)
        for lopsided in space.lopsided(_LOPSIDED, self.seeded)[:_MOST_PROBES]:
            yield from self._point({name: Fraction(size) for name, size in space.named(lopsided).items()}, region)
        if (sizes := self._sizes(space, _SPREADS[-1])) is None or not self.parameters:
            return
        for ordinary in self._point(sizes, region):
            for scales in ((_FAR_APART, 1 / _FAR_APART), (1 / _FAR_APART, _FAR_APART)):
                point = ordinary | {name: ordinary[name] * scales[k % 2] for k, name in enumerate(self.parameters)}
                if _holds(region.facts, point):
                    yield point
        rates = [chain.prepared(t.rate) for t in scope_of(chain.definition).transitions.values() if not t.each]
        near = [substitute(rate, {chain.index: (chain.start + k).expr}) for k in (1, 0) for rate in rates]
        for difference in self._usable(near, sizes):
            yield from self._point(sizes, region, difference)
        boundaries = [difference for domain in self.derivation.domains.values() for difference in domain.boundaries()]
        for difference in self._usable(boundaries, sizes):
            for factor in (Fraction(1, 3), Fraction(1), Fraction(3)):
                yield from self._point(sizes, region, difference, factor)

    @staticmethod
    def _case_at(formula: Expr, sizes: Point) -> Expr:
        while formula.op == "if" and formula.args[0].names <= sizes.keys():
            formula = formula.args[1 if _holds([formula.args[0]], sizes) else 2]
        return formula

    def _usable(self, differences: Sequence[Expr], sizes: Point) -> list[Expr]:
        """The first few that a parameter may make 0."""
        names = {*sizes, *self.chain.definition.parameters}
        moving = (x for x in dict.fromkeys(differences) if x.names <= names and not x.names <= sizes.keys())
        return [x for x in moving if any(node.op == "neg" or node.value < 0 for node in x.walk())][:_MOST_PROBES]

    def _point(
        self, sizes: Point, region: Region, difference: Expr | None = None, factor: Fraction = Fraction(1)
    ) -> Iterator[Point]:
        """One in a region, if one is found. With a `difference`, one parameter is `factor` times what makes that 0."""
        fallback = None
        for attempt in range(_ATTEMPTS):
            point = {
                x: Fraction(self.seeded.randint(1, 29), self.seeded.choice((7, 11, 31, 97))) for x in self.parameters
            }
            if attempt == _ATTEMPTS - 1:
                point |= {k: v for k, v in settings.default_values(self.chain.definition).items() if k in point and v}
            point |= sizes
            if difference is not None:
                root = self._root(difference, point)
                if root is None:
                    continue
                point[root[0]] = root[1] * factor
            if _holds(region.facts, point):
                fallback = fallback or point
                if difference is not None or self._is_easy(point):
                    yield point
                    return
        if fallback is not None:
            yield fallback

    def _root(self, difference: Expr, point: Point) -> tuple[str, Fraction] | None:
        """A parameter, and a positive value of it that makes a difference 0."""
        for name in sorted(difference.names & set(self.parameters)):
            with suppress(InputError):
                alone = specialise(difference, {k: v for k, v in point.items() if k != name})
                for factor in HyperTerm.read(alone, self.chain.region).sides()[0].powers:
                    parts = [part.number for part in factor.coefficients(name) or []]
                    if len(parts) == 2 and parts[0] and parts[1] and parts[0] * parts[1] < 0:
                        return name, -Fraction(parts[0]) / parts[1]
        return None

    def _is_easy(self, point: Point) -> bool:
        """Whether a point is in the domains, and far enough from saturation for short cut-offs to settle."""
        chain = self.chain
        if any(domain.holds_at(point) is False for domain in self.derivation.domains.values()):
            return False
        if chain.high is not None:
            return True
        state = {**point, chain.index: exact_value(chain.start.expr, point) + _TERMS[0]}
        orders = ((chain.birth, chain.death), (chain.death, chain.birth))
        return any(_holds([tree.node("le", tree.mul(tree.num(3), slow), fast)], state) for slow, fast in orders)


class _Comparison:
    """Holds the formulas against the solver, point by point.

    Attributes:
        sizes, compared: where something was compared, and the measures that were.
        faults: of the model, at points where it is in error.
    """

    def __init__(
        self, chain: BirthDeath, derivation: Derivation, measures: Mapping[str, Expr], deadline: limits.Deadline
    ) -> None:
        self.chain, self.derivation, self.measures, self.deadline = chain, derivation, measures, deadline
        self.sizes: list[dict[str, int]] = []
        self.compared: set[str] = set()
        self.faults: list[InputError] = []
        self._cutoffs: dict[tuple[int, ...], Cutoffs] = {}

    def compare(self, point: Point) -> bool:
        """Whether there was anything to compare at this point."""
        self.deadline.check()
        try:
            with limits.with_limits(states=min(_MOST_STATES, limits.current().states)):
                names = self._compared_at(point)
        except (OutOfTime, _Disagreement):
            raise
        except (LimitError, exact.Irrational):
            return False
        except InputError as fault:
            self.faults.append(fault)
            return False
        sizes = {name: int(value) for name, value in point.items() if name in self.chain.region.whole}
        if names and sizes not in self.sizes:
            self.sizes.append(sizes)
        self.compared |= names
        return bool(names)

    def _compared_at(self, point: Point) -> set[str]:
        definition, derivation = self.chain.definition, self.derivation
        values = {key: Fraction(exact_value(expr, point)) for key, expr in self.chain.setting.exprs.items()} | point
        for name, parameter in definition.parameters.items():
            if parameter.is_list and name in values:
                values.update(dict.fromkeys((tree.element(name, k) for k in range(1, _ENTRIES)), values.pop(name)))
        sizes = {name: int(values.pop(name)) for name in definition.sizes}
        indices = {name: tree.num(values.pop(name)) for name in self.chain.region.whole & values.keys()}
        if any(value < 0 for value in values.values()):
            return set()
        inside = [name for name in derivation.formulas if derivation.domain(name).holds_at(point) is not False]
        if not _holds([derivation.assumptions], point):
            inside = []
        questions = {label: (name, *pair) for name in inside for label, pair in self._questions(name, point).items()}
        asked = {label: substitute(measure, indices) for label, (_, measure, _) in questions.items()}
        if self.chain.high is not None:
            truths = self._solved(sizes, values, asked)
        else:
            cutoffs = self._cutoffs.setdefault(tuple(sizes.values()), Cutoffs(definition, sizes))
            truths = cutoffs.estimate(values, asked, _CUT_DIGITS, most_states=_MOST_STATES)
            if all(truth.number is None or truth.number.is_infinite for truth in truths.values()):
                self._compare_stability(cutoffs, values, point)
        return {
            name
            for label, (name, _, formula) in questions.items()
            if self._agrees(label, formula, truths[label], point)
        }

    def _questions(self, name: str, point: Point) -> dict[str, tuple[Expr, Expr]]:
        """A measure with its formula; for the distribution, those of the states around the start."""
        formula, index = self.derivation.formulas[name], self.chain.index
        if name in self.measures:
            return {name: (self.measures[name], formula)}
        start = int(exact_value(self.chain.start.expr, point))
        return {
            f"{name} at {n.value}": (
                tree.node("mean", tree.node("eq", tree.name(index), n)),
                substitute(formula, {index: n}),
            )
            for n in map(tree.num, range(start - 1, start + 8))
        }

    def _solved(self, sizes: dict[str, int], values: Point, asked: Mapping[str, Expr]) -> dict[str, Estimate]:
        if not asked:
            return {}
        explored = MarkovChain(self.chain.definition, sizes)
        found = precise.solve(explored, values, asked, None).measures
        if any(isinstance(number, NotExact) for number in found.values()):
            found = precise.solve(explored, values, asked, _DIGITS).measures
        return {label: Estimate.of(number) for label, number in found.items()}

    def _compare_stability(self, cutoffs: Cutoffs, values: Point, point: Point) -> None:
        for name, domain in self.derivation.domains.items():
            is_long_run = name not in self.measures or any(node.op == "mean" for node in self.measures[name].walk())
            if (
                is_long_run
                and domain.without(Reason.STABILITY).holds_at(point)
                and _holds([self.derivation.assumptions], point)
            ):
                claimed = domain.only(Reason.STABILITY).holds_at(point)
                if claimed is not None and cutoffs.seems_stable(values, _MOST_STATES) is (not claimed):
                    raise self._withheld(name, "is at odds with the cut-off chains on the steady state", point)
                return

    def _agrees(self, label: str, formula: Expr, truth: Estimate, point: Point) -> bool:
        """False if it cannot be told. A formula that disagrees is withheld."""
        if truth.number is None:
            return False
        with working_precision(_BITS):
            try:
                value = _value(formula, point)
            except Imprecise:
                return False
            except InputError:
                raise self._withheld(label, "has no value", point) from None
            if is_exact(value) and isinstance(truth.number.value, fmpq):
                agrees: bool | None = rational(value) == truth.number.value
            elif truth.certified:
                agrees = _are_close(truth.number.value, value, 10.0 ** (3 - _DIGITS))
            else:
                agrees = truth.agrees_with(value, 10.0 ** (1 - _CUT_DIGITS))
        if not agrees:
            is_on_divergence = not truth.certified and (is_infinite(value) or truth.number.is_infinite)
            if is_on_divergence and not self._shows_its_tail(point):
                return False
            raise self._withheld(
                label, f"differs from the {'exact solve' if truth.certified else 'cut-off chains'}", point
            )
        return True

    def _shows_its_tail(self, point: Point) -> bool:
        """Whether birth/death is not tiny in the cut-offs, nor larger far out: then they see divergence."""
        chain = self.chain
        start, ratio = int(exact_value(chain.start.expr, point)), tree.div(chain.birth, chain.death)
        near, far = (substitute(ratio, {chain.index: tree.num(start + k)}) for k in (_TERMS[0], 10**4))
        bounds = (tree.num(Fraction(1, 20)), near), (far, tree.mul(tree.num(Fraction(9, 8)), near))
        return _holds([tree.node("le", *pair) for pair in bounds], point)

    def _withheld(self, label: str, what: str, point: Point) -> DeriveError:
        where = settings.describe({name: value for name, value in point.items() if "[" not in name})
        return _Disagreement(f"the general form of {label} {what} at {where or 'these values'}, so it is withheld")


class _Rounding(Evaluator):
    """Turns long fractions and rising factorials into balls, for speed."""

    def apply(self, op: str, *args: Value) -> Value:
        if op == "rising" and type(args[1]) is int and args[1] > 0:
            return self.arithmetic.lift(args[0]).rising(args[1])
        value = super().apply(op, *args)
        is_long = type(value) is Fraction and value.denominator.bit_length() > _BITS
        return self.arithmetic.lift(value) if is_long else value


def _value(formula: Expr, point: Point) -> Value:
    """With each endless sum cut off once more terms change nothing. Raises `Imprecise` if they still do."""
    if not any(node.op in BINDERS and node.args[2] == INF for node in formula.walk()):
        return Evaluator(point, Balls())(formula)
    before = None
    for count in _TERMS:

        def shortened(expr: Expr, count: int = count) -> Expr:
            if expr.op in BINDERS and expr.args[2] == INF:
                return expr.with_args((*expr.args[:2], (Polynomial.of(expr.args[1]) + count).expr))
            return expr

        with limits.at_most(terms=_MOST_TERMS):
            value = _Rounding(point, Balls())(transform(formula, shortened))
        if isinstance(value, arb) and value.rel_accuracy_bits() < _BITS // 8:  # its terms cancel
            break
        if before is not None and _are_close(value, before, 10.0**-_CUT_DIGITS):
            return value
        before = value
    raise Imprecise


def _are_close(a: Value, b: Value, tolerance: float) -> bool:
    if is_infinite(a) or is_infinite(b):
        return is_infinite(a) and is_infinite(b) and a == b
    a, b = (arb(Balls().lift(value)) for value in (a, b))
    return not abs(a - b) > tolerance * abs(a)
