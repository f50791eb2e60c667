"""An equality about a model with one general clock, by putting in Takács's formulas for all sizes.

It assumes, and checks, that the claim's region lies in the domain of each formula. The law enters by unknowns: its mean
is a positive number, and at each s > 0 its transform is 1/(1 + u[s]) for a positive u[s]. What is an identity in those
is true for every law. So it is with exp(-s), the transform of a fixed time.
"""

from functools import reduce
from operator import and_

from derive import limits
from derive.algebra.polynomial import Polynomial, tidy
from derive.audit.linear import as_means
from derive.audit.notation import is_forward
from derive.audit.proofs.premises import Argument, Premises, are_identical
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.thinning.derivation import takacs_form
from derive.language import laws, tree
from derive.language.tree import BINDERS, ONE, Exact, Expr
from derive.logic import Region
from derive.logic.signs.expressions import sign
from derive.model.definition import Definition

_TERMS = 80_000  # the limit on terms while two formulas are compared


def by_binomial_moments(definition: Definition, premises: Premises, claim: Expr) -> Argument | None:
    """The `premises` are those of the model's outline."""
    sides = dict(zip(("left", "right"), map(premises.put, claim.args)))
    measured = {name: as_means(side, premises.whole) for name, side in sides.items() if side.measured}
    if claim.op != "eq" or not measured or is_forward(claim):
        return None
    settings: dict[str, Exact | Expr] = {**premises.known, **premises.lengths, **premises.equal}
    try:
        form = takacs_form(definition, measured, settings, False, premises.statement.indices)
    except NoGeneralForm:
        return None
    if not reduce(and_, map(form.domain, measured)).covers(premises.region):
        return None
    unknowns = _Unknowns(premises.region)
    left, right = (unknowns(laws.written_out(form.formulas.get(name, side))) for name, side in sides.items())
    with limits.at_most(terms=_TERMS):
        if not are_identical(unknowns.region, left, right):
            return None
    steps = (
        f"The process is {form.chain}. Its binomial moments at those ends obey a recurrence of first order, so its "
        "measures have closed forms for all sizes.",
        "With those forms put in, the two sides reduce to the same expression in the law's transform and mean.",
    )
    return Argument("It follows from the general form", steps)


class _Unknowns:
    """Puts positive unknowns for the means and the transforms of laws. `region` has their names."""

    def __init__(self, region: Region) -> None:
        self._outer, self._names = region, dict[tuple[str, Expr], str]()

    @property
    def region(self) -> Region:
        return Region(self._outer.whole, {*self._outer.positive, *self._names.values()}, self._outer.facts)

    def __call__(self, expr: Expr, region: Region | None = None) -> Expr:
        region, args = region or self._outer, expr.args
        if expr.op in BINDERS:
            known = {*region.positive, *(name for fact in region.facts for name in fact.names)}
            if expr.name in known | args[1].names | args[2].names:
                return expr
            return expr.with_args((self(args[0], region.over(expr.name, *args[1:])), *args[1:]))
        if expr.op == "exp" and (side := sign(exponent := Polynomial.of(args[0]), region)):
            growth = tree.add(ONE, Expr("index", ((exponent * side).expr,), self._name("exp", ONE)))
            return growth if side > 0 else tree.div(ONE, growth)
        if expr.op == "moment" and args[1] == ONE:
            return tree.name(self._name(expr.op, args[0]))
        if expr.op == "lst" and len(args) == 2 and sign(Polynomial.of(args[1]), region) == 1:
            return tree.div(ONE, tree.add(ONE, Expr("index", (tidy(args[1]),), self._name(expr.op, args[0]))))
        return expr if expr.op in tree.BINDING else expr.with_args(self(arg, region) for arg in args)

    def _name(self, op: str, law: Expr) -> str:
        return self._names.setdefault((op, law), f"#law{len(self._names)}")
