"""The closed form and the Laplace transform of a measure in a chain with general clocks."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from derive.algebra.factored import Factored
from derive.chain.clocked import ClockedChain
from derive.forms.clocked.odds import in_odds
from derive.forms.clocked.solver import FormulaSolver
from derive.forms.clocked.square_roots import without_squares
from derive.forms.fixed import transform
from derive.forms.fixed.formula import ClosedForm, rational_form
from derive.forms.fixed.lowest_terms import without_minus
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.tree import Expr
from derive.model.scope import scope_of
from derive.model.transforms import varies


def closed_form(chain: ClockedChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """The formula of an expanded measure in the parameters that are not `given`, and in the general laws."""

    def work(solver: FormulaSolver, field: RationalFunctions) -> ClosedForm:
        solver.check_rates()
        value = without_squares(field, solver.measure(measure))
        form = _form(solver, field, value, solver.notes)
        return in_odds(form, field, value, scope_of(chain.model).roles) if isinstance(value, Factored) else form

    return symbolically(chain, given, [measure, *_arguments(chain)], work, "the closed form", FormulaSolver)


def laplace(chain: ClockedChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """The integral over t >= 0 of exp(-st) times an expanded measure at time t."""
    s = tree.name(transform.variable(chain))

    def work(solver: FormulaSolver, field: RationalFunctions) -> ClosedForm:
        value = without_squares(field, transform.transformed(solver, measure, s.name))
        return _form(solver, field, value, [] if varies(measure) else ["The measure does not change with the time."])

    return symbolically(chain, given, [measure, s, *_arguments(chain)], work, "the Laplace transform", FormulaSolver)


def _arguments(chain: ClockedChain) -> list[Expr]:
    return [law.law for law in scope_of(chain.model).laws.values() if law.law is not None and not law.is_general]


def _form(solver: FormulaSolver, field: RationalFunctions, value: Value, notes: list[str]) -> ClosedForm:
    form = rational_form(value, field, solver.domain(field, value), notes, solver.chain.scope.roles)
    return replace(form, value=None, present=lambda: (without_minus(form.short), form.where))
