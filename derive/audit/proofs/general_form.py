"""An equality, by putting the general form in for each measure.

It assumes, and checks:
- The claim's region lies in the domain of each formula. Only stability is taken for granted, and only by a claim on
  long-run means, which says nothing without it. A condition that is not shown to hold counts as one that fails.
- Where the sides agree but for a special case on a surface, such as rho = 1, continuity covers that case. For this
  the parameters range over an open set, neither the rates nor the claim branch on them, no value is infinite, and the
  states are finitely many: a measure of an endless chain can jump.
"""

from collections.abc import Iterator
from functools import reduce
from operator import and_

from derive import limits
from derive.audit.linear import as_means, fraction_of
from derive.audit.notation import branches_on_reals, is_forward, needs_a_steady_state, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.birth_death.records import Derivation, OfAnotherKind
from derive.forms.birth_death.writing import has_infinity
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import INF, TRUE, Exact, Expr
from derive.logic import Region
from derive.logic.domain import Domain, Reason
from derive.model.adapted import with_free_symbols
from derive.process.general import derivation

_LARGEST = 1500  # nodes of two formulas that are compared
_MOST_SIZES = 4  # free sizes of a model whose rates have floors; its cases multiply with them
_TERMS = 80_000  # the limit on terms while they are compared; nested sums soon outgrow it
_SHORT = 20  # nodes of a divisor that is not worth a letter
_ARITHMETIC = ("add", "neg", "mul", "div")
_SHOWN = 300  # characters of the weights, up to which the argument has them


def derived(premises: Premises, measures: dict[str, Expr]) -> Derivation | None:
    """The general form of some sides of a claim, if the model and the sides have one."""
    definition, nodes = premises.definition, [node for measure in measures.values() for node in measure.walk()]
    if any(node.op == "at" for node in nodes) or any(map(is_forward, measures.values())):
        return None
    has_floors = any(node.op in ("floor", "ceil", "mod") for t in premises.transitions for node in t.rate.walk())
    if has_floors and len(definition.sizes.keys() - premises.known.keys()) > _MOST_SIZES:
        return None
    plain = {name: as_means(premises.put(measure), premises.whole) for name, measure in measures.items()}
    settings: dict[str, Exact | Expr] = {**premises.known, **premises.lengths, **premises.equal}
    if premises.statement.time:  # the point of a random time's distribution
        definition = with_free_symbols(definition, [premises.statement.time])
    try:
        return derivation(definition, plain, settings, whole=premises.statement.indices, check=False)
    except OfAnotherKind:
        return None


def by_general_form(premises: Premises, claim: Expr) -> Argument | None:
    sides = dict(zip(("left", "right"), claim.args))
    measured = {name: side for name, side in sides.items() if side.measured}
    if claim.op != "eq" or not measured or (form := derived(premises, measured)) is None or not form.is_proved:
        return None
    domain = reduce(and_, map(form.domain, measured))
    stability = domain.test(Reason.STABILITY) if needs_a_steady_state(premises.statement.condition) else TRUE
    if not premises.region.implies(form.assumptions) or not covers(domain, premises.region, stability):
        return None
    region = premises.region.where(stability)
    left, right = (form.formulas[name] if name in measured else premises.put(side) for name, side in sides.items())
    if region.is_empty:
        return None
    steps = [f"The chain is {form.chain}, so its measures have closed forms for all sizes.", *_weights(form)]
    steps.append("With those forms put in, the two sides reduce to the same expression in each case.")
    with limits.at_most(terms=_TERMS):
        if not _agree(region, left, right):
            generic = [_off_surfaces(premises, side) for side in (left, right)]
            if generic == [left, right] or not _is_continuous(premises, left, right):
                return None
            if not _agree(region, *generic):
                return None
            steps.append(
                "Where the general form has a special case, they agree by continuity, if the claim has a value."
            )
    if stability != TRUE:
        steps.append(f"The steady state needs {shown(stability)}.")
    return Argument("It follows from the general form", tuple(steps), states_stability=stability != TRUE)


def _agree(region: Region, left: Expr, right: Expr) -> bool:
    """First with a letter for each long sum that both sides divide by: the normaliser mostly cancels."""
    shared = sorted(set(_long_divisors(left)) & set(_long_divisors(right)), key=repr)
    letters = {divisor: tree.name(f"#divisor{k}") for k, divisor in enumerate(shared)}

    def lettered(expr: Expr) -> Expr:
        if expr.op == "if":
            return expr.with_args((expr.args[0], *map(lettered, expr.args[1:])))
        return letters.get(expr) or (expr.with_args(map(lettered, expr.args)) if expr.op in _ARITHMETIC else expr)

    attempts = dict.fromkeys([(lettered(left), lettered(right)), (left, right)])
    return any(a.size + b.size <= _LARGEST and are_identical(region, a, b) for a, b in attempts)


def _long_divisors(expr: Expr, is_below: bool = False) -> Iterator[Expr]:
    if is_below and expr.op in ("add", "sum") and expr.size > _SHORT and not has_infinity(expr):
        yield expr
    elif expr.op in (*_ARITHMETIC, "if"):
        for position, arg in enumerate(expr.args):
            yield from _long_divisors(arg, is_below or (expr.op == "div" and position == 1))


def covers(domain: Domain, region: Region, stability: Expr) -> bool:
    """`stability` is exact only where the rates are as the derivation took them, so it may not help to show that."""
    in_the_long_run = Reason.STABILITY, Reason.RECURRENCE, Reason.CONVERGENCE
    return domain.without(*in_the_long_run).covers(region) and domain.covers(region.where(stability))


def _is_continuous(premises: Premises, *sides: Expr) -> bool:
    free = premises.definition.parameters.keys()
    is_open = all(fact.op in ("lt", "gt") or fact.names.isdisjoint(free) for fact in premises.region.facts)
    is_finite = not premises.endless and not any(INF in side.walk() for side in sides)
    return is_open and is_finite and not branches_on_reals(premises.definition, premises.statement, premises.known)


def _off_surfaces(premises: Premises, formula: Expr) -> Expr:
    """Without the cases, such as rho = 1, that hold only on a surface among the parameters."""
    free = premises.definition.parameters.keys()

    def generic(expr: Expr) -> Expr:
        if expr.op != "if" or (test := expr.args[0]).op not in ("eq", "ne") or test.names.isdisjoint(free):
            return expr
        difference = fraction_of(tree.sub(*test.args))[0]
        if any(atom.op != "name" or atom.name not in {*free, *premises.definition.sizes} for atom in difference.atoms):
            return expr
        coefficients = difference.collected(lambda atom: atom.name in free).values()
        is_surface = any(premises.region.implies(tree.node("ne", c.expr, tree.ZERO)) for c in coefficients)
        return expr.args[1 if test.op == "ne" else 2] if is_surface else expr

    return transform(formula, generic)


def _weights(form: Derivation) -> list[str]:
    """A step that gives the weights of the states, if they are short."""
    if len(form.cases) != 1 or form.variables or not (case := form.cases[0]).pieces:
        return []
    weights = "; ".join(f"{shown(p.weight)} for {form.index} = {shown(p.first)}..{shown(p.last)}" for p in case.pieces)
    names = {node.name for piece in case.pieces for node in piece.weight.walk()}
    parts = [part for part in case.parts if part.name in names]
    if len(weights) >= _SHOWN or any(part.index for part in parts):
        return []
    where = f", where {' and '.join(f'{part.name} = {shown(part.expr)}' for part in parts)}" if parts else ""
    return [f"By the balance across each cut, P({form.index}) is proportional to {weights}{where}."]
