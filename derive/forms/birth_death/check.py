"""A second opinion on general forms, from the numeric solver, which shares none of their reasoning.

At each of the `probes` that a formula's domain does not exclude, it must have the solver's value. For a range without
an end that comes from growing cut-offs, which must also agree with the domain on whether there is a steady state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from derive import limits, progress
from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.forms.birth_death.probes import ENTRIES, SPREADS, TERMS, Point, Probes, all_hold
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import Derivation, NoGeneralForm
from derive.language import exact, tree
from derive.language.balls import Balls, Imprecise, exact_value, rational, working_precision
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.printer import to_text
from derive.language.rewrite import substitute, transform
from derive.language.tree import BINDERS, INF, Expr
from derive.logic import Leaf
from derive.logic.domain import Reason
from derive.model import settings
from derive.model.random_times import has_a_long_run
from derive.solve import precise
from derive.solve.arithmetics import NotExact
from derive.solve.cutoffs import Cutoffs, Estimate

_FEW_CASES, _MOST_STATES = 20, 400
_MOST_PLACES = 4000  # states of a job that waits in a line without an end
_DIGITS, _CUT_DIGITS = 30, 9
_MOST_TERMS = 4000  # of a sum and those within it
_MOST_FINITE_TERMS = 20_000  # of sums with an end, which higher moments nest deeply
_BITS = 4 * _DIGITS + 200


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
    probes, solver = Probes(chain, derivation), _Comparison(chain, derivation, measures, deadline)
    spreads = SPREADS if len(cases) <= _FEW_CASES else SPREADS[1:2]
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
    if missed and len(cases) > 1:
        others = f", nor in {len(missed) - 1} more cases" if len(missed) > 1 else ""
        notes.append(f"It could not be checked where {to_text(missed[0].condition)}{others}.")
    notes += [f"The formula of {name} could not be checked." for name in measures if name not in solver.compared]
    return replace(derivation, checked=tuple(solver.sizes), notes=tuple(notes))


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
        has_a_wait = any(node.op == "wait" for measure in measures.values() for node in measure.walk())
        self._most_states = _MOST_PLACES if has_a_wait and chain.high is None else _MOST_STATES
        self.sizes: list[dict[str, int]] = []
        self.compared: set[str] = set()
        self.faults: list[InputError] = []
        self._cutoffs: dict[tuple[int, ...], Cutoffs] = {}

    def compare(self, point: Point) -> bool:
        """Whether there was anything to compare at this point."""
        self.deadline.check()
        try:
            with limits.with_limits(states=min(self._most_states, limits.current().states)):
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
                values.update(dict.fromkeys((tree.element(name, k) for k in range(1, ENTRIES)), values.pop(name)))
        sizes = {name: int(values.pop(name)) for name in definition.sizes}
        indices = {name: tree.num(values.pop(name)) for name in self.chain.region.whole & values.keys()}
        if any(value < 0 for name, value in values.items() if name not in definition.signed):
            return set()
        inside = [name for name in derivation.formulas if derivation.domain(name).holds_at(point) is not False]
        if not all_hold([derivation.assumptions], point):
            inside = []
        questions = {label: (name, *pair) for name in inside for label, pair in self._questions(name, point).items()}
        asked = {label: substitute(measure, indices) for label, (_, measure, _) in questions.items()}
        if self.chain.high is not None:
            truths = self._solved(sizes, values, asked)
        else:
            cutoffs = self._cutoffs.setdefault(tuple(sizes.values()), Cutoffs(definition, sizes))
            truths = cutoffs.estimate(values, asked, _CUT_DIGITS, most_states=self._most_states)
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
            is_long_run = name not in self.measures or has_a_long_run(self.measures[name])
            if (
                is_long_run
                and domain.without(Reason.STABILITY).holds_at(point)
                and all_hold([self.derivation.assumptions], point)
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
        near, far = (substitute(ratio, {chain.index: tree.num(start + k)}) for k in (TERMS[0], 10**4))
        bounds = (tree.num(Fraction(1, 20)), near), (far, tree.mul(tree.num(Fraction(9, 8)), near))
        return all_hold([tree.node("le", *pair) for pair in bounds], point)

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
        with limits.at_most(terms=_MOST_FINITE_TERMS):
            return Evaluator(point, Balls())(formula)
    before = None
    for count in TERMS:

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
