"""A closed form at fixed sizes: a product form for a reversible chain, else a reduced rational function."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial

from flint import fmpq

from derive import limits
from derive.algebra.factored import Factored
from derive.chain.markov import MarkovChain
from derive.errors import LimitError, OutOfTime
from derive.forms.fixed import readable
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.products import ProductForm, WeightTable
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.forms.fixed.readable import Parts
from derive.forms.fixed.reversible import Balanced, confirm, edge_rates, kolmogorov
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.rewrite import specialise
from derive.language.tree import Expr
from derive.logic.domain import Domain
from derive.solve.rearrange import rearrange

PRODUCT, RATIONAL = "product form", "rational function"
READABLE_TERMS = 150


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """A formula without measure operators.

    Attributes:
        build: makes `tree`, the whole formula, which takes long if it has many terms.
        present: makes `short` and `where`: the same formula for a reader, and the parts that it names.
        table: for a product form, the weights.
        shape: for a rational function, (terms, degree, exponent) of each factor above and below the line.
        value: for a rational function, its exact value at a point, much sooner than `tree` gives it.
        domain: where, among the positive parameters that the model admits, it is the true value.
    """

    kind: str
    build: Callable[[], Expr]
    present: Callable[[], tuple[Expr, Parts]] | None = None
    table: WeightTable | None = None
    shape: tuple[list[tuple[int, int, int]], list[tuple[int, int, int]]] | None = None
    notes: tuple[str, ...] = ()
    value: Callable[[Mapping[str, Fraction]], fmpq] | None = None
    domain: Domain = Domain()

    @cached_property
    def tree(self) -> Expr:
        return self.build()

    @cached_property
    def _presented(self) -> tuple[Expr, Parts]:
        return self.present() if self.present else (self.tree, ())

    @property
    def short(self) -> Expr:
        return self._presented[0]

    @property
    def where(self) -> Parts:
        return self._presented[1]

    @property
    def terms(self) -> int:
        """About how long the formula is."""
        if self.shape is not None:
            return sum(terms for side in self.shape for terms, _, _ in side)
        return sum(part.size for part in (self.short, *dict(self.where).values())) // 10 + 1


def closed_form(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction], product: bool = True) -> ClosedForm:
    """The formula of an expanded measure in the parameters that are not `given`."""

    def work(solver: DomainSolver, field: RationalFunctions) -> ClosedForm:
        solver.check_rates()
        folded = specialise(measure, {**chain.sizes, **given})
        operators = {node.op for node in folded.walk() if node.op in tree.OPERATORS or node.op in tree.RANDOM_TIMES}
        closed = solver.structure().closed if product and operators == {"mean"} and field.variables else []
        if len(closed) == 1 and len(closed[0]) > 1:
            found = kolmogorov(field, edge_rates(solver, field, closed[0]), closed[0][0])
            if isinstance(found, Balanced):
                form = ProductForm(solver, field, found, {*chain.scope.roles, *measure.names})
                return _product_form(form, rearrange(folded, chain.definition.parameters.keys()), solver)
        value = solver.measure(measure)
        return rational_form(value, field, solver.domain(field, value), solver.notes, chain.scope.roles)

    return symbolically(chain, given, [measure], work, "the closed form", DomainSolver)


def _product_form(form: ProductForm, measure: Expr, solver: DomainSolver) -> ClosedForm:
    short, where = form.measure(measure)
    domain = solver.domain(form.field)  # after the measure, whose rewards may divide
    return ClosedForm(
        PRODUCT, partial(form.written_out, short, where), lambda: (short, where), form.table, domain=domain
    )


@dataclass(frozen=True)
class Criterion:
    """What Kolmogorov's criterion finds: the normaliser `Z` with its weights; or a cycle and its two products.

    With a cycle, `form` is the difference of the products.
    """

    form: ClosedForm
    cycle: tuple[int, ...] = ()
    products: tuple[Expr, ...] = ()
    notes: tuple[str, ...] = ()


def reversibility(chain: MarkovChain, given: Mapping[str, Fraction]) -> Criterion:
    """The criterion in each closed class, for all values of the parameters that are not `given`."""

    def work(solver: DomainSolver, field: RationalFunctions) -> Criterion:
        structure, notes, trees = solver.structure(), [], []
        domain = solver.domain(field)
        if structure.transient:
            notes.append(f"This is about the long run: {len(structure.transient):,} of the states are left for ever.")
        for states in structure.closed:
            found = kolmogorov(field, edge_rates(solver, field, states), states[0])
            if not isinstance(found, Balanced):
                confirm(field, found)
                gap = rational_form(found.forward - found.backward, field, domain, [], chain.scope.roles)
                if found.backward and field.sign(found.forward - found.backward) is None:
                    notes.append("The two are equal only for special values of the parameters.")
                return Criterion(
                    gap, tuple(found.states), (*map(field.to_tree, (found.forward, found.backward)),), (*notes,)
                )
            trees.append(found)
        if len(trees) > 1:
            notes.append(f"Each of the {len(trees):,} closed classes is reversible; the weights are the largest one's.")
        form = ProductForm(solver, field, max(trees, key=lambda found: len(found.steps)), chain.scope.roles)
        return Criterion(_product_form(form, tree.name(form.normaliser), solver), notes=tuple(notes))

    return symbolically(chain, given, [], work, "Kolmogorov's criterion", DomainSolver)


def rational_form(
    value: Value,
    field: RationalFunctions,
    domain: Domain,
    notes: list[str],
    taken: Collection[str],
    powers_of: Expr | None = None,
) -> ClosedForm:
    """A value in lowest terms. For a reader it is collected by the variable `powers_of`, or by whichever is best."""
    if not isinstance(value, Factored):
        return ClosedForm(RATIONAL, lambda: field.to_tree(value), notes=tuple(notes), domain=domain)
    element = field.ring.reduced(value)
    above, below = ([(f.terms, int(f.polynomial.total_degree()), e) for f, e in element.side(s)] for s in (1, -1))

    def present() -> tuple[Expr, Parts]:
        field.ring.deadline = limits.Deadline("collecting the terms")
        names = {*taken, *(name for variable in field.variables for name in variable.names)}
        try:
            if powers_of is None:
                return readable.shortest(field, element, names)
            return readable.name_repeats(readable.in_powers_of(field, element, powers_of), (), names)
        except OutOfTime:
            raise
        except LimitError:
            return field.reduced_tree(element), ()

    return ClosedForm(
        RATIONAL if field.is_independent else "closed form",
        lambda: field.reduced_tree(element),
        present if element.powers and sum(f.terms for f in element.powers) <= READABLE_TERMS else None,
        shape=(above, below),
        notes=tuple(notes),
        value=partial(field.value_at, element) if field.is_independent else None,
        domain=domain,
    )
