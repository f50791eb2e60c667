"""Claims about a birth-death model, against its general form."""

from derive import limits
from derive.audit.linear import as_means, fraction_of
from derive.audit.notation import is_forward, shown
from derive.audit.proofs.ground import Ground, Steps
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.identity import identical
from derive.forms.birth_death.rates import why_not
from derive.forms.birth_death.records import Derivation
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import Exact, Expr
from derive.logic import Region

_LARGEST = 1500  # nodes of two formulas that are compared
_MOST_SIZES = 4  # free sizes of a model whose rates go in stairs; its cases multiply with them
_TERMS = 80_000  # the limit on terms while they are compared; nested sums soon outgrow it
_SHOWN = 300  # characters of the weights, up to which the argument has them


def derived(ground: Ground, measures: dict[str, Expr]) -> Derivation | None:
    """The general form of some sides of a claim, if there is one that rests on no proviso."""
    nodes = [node for measure in measures.values() for node in measure.walk()]
    if why_not(ground.definition) or any(node.op == "at" for node in nodes) or any(map(is_forward, measures.values())):
        return None
    has_stairs = any(node.op in ("floor", "ceil", "mod") for t in ground.transitions for node in t.rate.walk())
    if has_stairs and len(ground.definition.sizes.keys() - ground.known.keys()) > _MOST_SIZES:
        return None
    plain = {name: as_means(ground.put(measure), ground.whole) for name, measure in measures.items()}
    settings: dict[str, Exact | Expr] = {**ground.known, **ground.lengths, **ground.equal}
    form = general_form(ground.definition, plain, settings, whole=ground.statement.indices, check=False)
    return None if form.provisos else form


def _identical(region: Region, *sides: Expr) -> bool:
    with limits.with_limits(terms=min(limits.current().terms, _TERMS)):
        return identical(region, sides[0], sides[1], Steps())


def _off_surfaces(ground: Ground, formula: Expr) -> Expr:
    """Without the cases, such as rho = 1, that hold only on a surface among the parameters."""
    free = ground.definition.parameters.keys()

    def generic(expr: Expr) -> Expr:
        if expr.op != "if" or (test := expr.args[0]).op not in ("eq", "ne") or test.names.isdisjoint(free):
            return expr
        gap = fraction_of(tree.sub(*test.args))[0]
        if any(atom.op != "name" for atom in gap.atoms) or not gap.names <= {*free, *ground.definition.sizes}:
            return expr
        coefficients = gap.collected(lambda atom: atom.name in free).values()
        is_surface = any(ground.region.implies(tree.node("ne", c.expr, tree.ZERO)) for c in coefficients)
        return expr.args[1 if test.op == "ne" else 2] if is_surface else expr

    return transform(formula, generic)


def by_general_form(ground: Ground, claim: Expr) -> list[str] | None:
    sides = dict(zip(("left", "right"), claim.args))
    measured = {name: side for name, side in sides.items() if side.measured}
    if claim.op != "eq" or not measured or (form := derived(ground, measured)) is None:
        return None
    left, right = (form.formulas[name] if name in measured else ground.put(side) for name, side in sides.items())
    region, is_generic = ground.region.where(form.stability), False
    if left.size + right.size > _LARGEST:
        return None
    if not _identical(region, left, right):
        generic = [_off_surfaces(ground, side) for side in (left, right)]
        is_generic = ground.is_continuous and generic != [left, right]
        if not is_generic or not _identical(region, *generic):
            return None
    steps = ["The model is a birth-death chain, so its measures have closed forms for all sizes."]
    if len(form.cases) == 1 and form.cases[0].pieces:
        case = form.cases[0]
        weights = "; ".join(
            f"{shown(p.weight)} for {form.index} = {shown(p.first)}..{shown(p.last)}" for p in case.pieces
        )
        used = {name for piece in case.pieces for node in piece.weight.walk() for name in (node.name,)}
        parts = [f"{part.name} = {shown(part.expr)}" for part in case.parts if part.name in used and not part.index]
        if len(weights) < _SHOWN and not any(part.name in used and part.index for part in case.parts):
            where = f", where {' and '.join(parts)}" if parts else ""
            steps.append(f"By the balance across each cut, P({form.index}) is proportional to {weights}{where}.")
    steps.append("With those forms put in, the two sides reduce to the same expression in each case.")
    if is_generic:
        steps.append("Where the general form has a special case, they agree by continuity, if the claim has a value.")
    if form.stability != tree.TRUE:
        steps.append(f"The steady state needs {shown(form.stability)}.")
    return ["It follows from the general form", *steps]
