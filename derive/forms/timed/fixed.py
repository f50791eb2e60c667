"""A measure at a time as a formula, at fixed sizes: the transform of each linear part, inverted."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction

from derive.algebra.factored import Factored
from derive.chain.admitted import admitted
from derive.chain.markov import MarkovChain
from derive.forms.fixed import transform
from derive.forms.fixed.domain import DomainSolver
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.forms.fixed.lowest_terms import lowest_terms
from derive.forms.fixed.rational import RationalFunctions, symbolically
from derive.forms.timed.check import confirm
from derive.forms.timed.inversion import Inverter
from derive.forms.timed.parts import assembled, not_negative
from derive.language import tree
from derive.language.calculus import derivative
from derive.language.evaluate import is_infinite
from derive.language.rewrite import fresh_name, put_in, substitute
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain
from derive.solve.network import ClassStructure


def in_time(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """The formula of an expanded measure that has `at` in it. It has been held against the certified solver."""
    known: dict[str, Exact] = {**chain.sizes, **given}
    taken = {*chain.scope.roles, *measure.names}
    s, inverter = fresh_name("s", taken), Inverter(taken)
    plain = put_in(measure, known)
    domains, notes = [not_negative(plain, admitted(chain.definition, known))], list[str]()

    def timed(part: Expr, time: Expr) -> Expr:
        def work(solver: DomainSolver, field: RationalFunctions) -> Expr:
            value = transform.transformed(solver, part, s)
            domains.append(solver.domain(field, value))
            if is_infinite(value):
                return field.to_tree(value)
            assert isinstance(value, Factored)
            is_alone = len(solver.structures) == 1 and all(node.op != "diff" for node in part.walk())
            simple = is_alone and _is_a_line(*solver.structures)
            return inverter(field, value, s, put_in(time, known), solver.region, simple)

        return symbolically(chain, given, [part, tree.name(s)], work, "the formula in time", DomainSolver)

    def timeless(part: Expr) -> Expr:
        form = closed_form(chain, part, given, product=False)
        domains.append(form.domain)
        notes.extend(form.notes)
        return form.short if not form.where else form.tree

    def slope(formula: Expr, name: str) -> Expr | None:
        if name in given or chain.definition.parameters[name].is_list:
            return None
        moving = {own: part for part, own in inverter.names.items() if name in part.names}
        return lowest_terms(derivative(substitute(formula, moving), name))

    formula = assembled(plain, timed, timeless, slope)
    if not formula.names.isdisjoint(name.partition("[")[0] for name in given):  # those that a derivative has kept
        formula = put_in(formula, known)
    domain = Domain.of(condition for domain in domains for condition in domain.conditions)
    form = inverter.form(formula, domain, list(dict.fromkeys(notes)))
    return confirm(form, measure, given, [chain])


def _is_a_line(structure: ClassStructure) -> bool:
    """Whether the states before a stop are one class in a row, with moves both ways between neighbours.

    Their generator is then similar to a symmetric tridiagonal matrix, whose eigenvalues are real and distinct.
    """
    moving = [set(members) for members, closed in structure.classes if len(members) > 1 or not closed]
    if len(moving) != 1:
        return False
    (states,) = moving
    edges = {(i, j) for i, j, _ in structure.edges if i in states and j in states}
    degrees = Counter(i for i, _ in edges)
    is_tree = len(edges) == 2 * (len(states) - 1) and all((j, i) in edges for i, j in edges)
    return is_tree and max(degrees.values(), default=0) <= 2
