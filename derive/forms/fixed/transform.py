"""The Laplace transform of a measure at time t, as a rational function of s and the parameters.

The transforms of the P_i(t) solve p(s) (sI - Q) = p(0), and are the weights of the discounted network.
"""

from collections.abc import Mapping
from fractions import Fraction

from derive.chain.markov import MarkovChain
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.formula import ClosedForm, rational_form
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.language import tree
from derive.language.evaluate import Value
from derive.language.rewrite import fresh_name
from derive.language.tree import Expr
from derive.model.transforms import at_exponential, varies
from derive.solve.solver import Solver


def variable(chain: MarkovChain) -> str:
    """The name of the transform's argument."""
    return fresh_name("s", chain.scope.roles)


def transformed(solver: Solver, measure: Expr, s: str) -> Value:
    """The transform of an expanded measure, in the solver's name `s`."""
    solver.check_rates()
    return solver.divide(solver.measure(at_exponential(measure, tree.name(s))), solver.lookup(s))


def laplace(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """The integral over t >= 0 of exp(-st) times an expanded measure at time t."""
    s = tree.name(variable(chain))

    def work(solver: DomainSolver, field: RationalFunctions) -> ClosedForm:
        notes = [] if varies(measure) else ["The measure does not change with the time."]
        value = transformed(solver, measure, s.name)
        return rational_form(value, field, solver.domain(field, value), notes, chain.scope.roles, s)

    return symbolically(chain, given, [measure, s], work, "the Laplace transform", DomainSolver)
