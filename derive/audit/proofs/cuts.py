"""An equality in single long-run probabilities of a birth-death chain, by the balance across each cut.

From death(k) P(k) = birth(k - 1) P(k - 1) it follows that P(x) is P(low) times the product of birth(k - 1)/death(k)
over low < k <= x. That needs neither the normaliser nor the rates beyond x, so it has few cases.

It assumes, and checks:
- There is one variable, which moves by 1 in a range that ends; and each measure is a long-run P(x).
- Each x lies within the range, and the death rate is positive on low < k <= x, throughout the claim's region.
"""

from derive.audit.notation import coordinates, is_probability, shown
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.birth_death.rates import birth_death_of
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.logic import Region
from derive.logic.signs.expressions import signs
from derive.model.starts import from_start

_K, _LOWEST = "#state", "#lowest"  # the index of the products, and P(low); no user's names


def by_cuts(premises: Premises, claim: Expr) -> Argument | None:
    if claim.op != "eq" or len(premises.variables) != 1 or premises.endless or not claim.measured:
        return None
    (name,) = premises.variables
    if name not in premises.scope.ranges:
        return None
    settings: dict[str, Exact | Expr] = {**premises.known, **premises.lengths, **premises.equal}
    chain = birth_death_of(from_start(premises.definition, 0), settings, premises.statement.indices)
    k, low, region = tree.name(_K), premises.put(premises.scope.ranges[name][0]), premises.region
    birth, death = substitute(chain.birth, {name: tree.sub(k, ONE)}), substitute(chain.death, {name: k})

    def weighed(expr: Expr) -> Expr | None:
        if not expr.measured:
            return expr
        if is_probability(expr):
            (x,), first = coordinates(expr), tree.add(low, ONE)
            if not region.is_whole(x) or not region.implies(premises.within(name, x)):
                return None
            if not _is_positive(death, region.over(_K, first, x)):
                return None
            return tree.mul(tree.name(_LOWEST), Expr("prod", (tree.div(birth, death), first, x), _K))
        args = [weighed(arg) for arg in expr.args] if expr.op in ("add", "neg", "mul", "div") else [None]
        return None if None in args else expr.with_args(arg for arg in args if arg is not None)

    left, right = (weighed(premises.put(side)) for side in claim.args)
    if left is None or right is None or not are_identical(region, left, right):
        return None
    steps = (
        f"The model is a birth-death chain. By the balance across each cut, each probability is P({shown(low)}) times "
        "a product of birth rates over death rates, and those death rates are positive.",
        "With these products put in, the two sides reduce to the same expression in each case.",
    )
    return Argument("It follows from the balance across each cut", steps, uses_flows=True)


def _is_positive(rate: Expr, region: Region) -> bool:
    can = signs(region.simplify(rate), region)
    return not region.allows(tree.some(can.zero, can.negative)) or region.implies(tree.node("gt", rate, ZERO))
