"""The cdf, the density and the quantiles of a random time, from a transform L(s) that is rational in s.

The cdf is the inverse of L(s)/s, and the density that of L(s) less the atom L(inf). Where the time is 0 or else
exponential, a quantile is a logarithm. Any other is a root of the cdf, below the bound of Markov's inequality.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.algebra.factored import Factored
from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.errors import Unavailable
from derive.forms.fixed import univariate
from derive.forms.fixed.formula import ClosedForm, rational_form
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.fixed.readable import Parts
from derive.forms.linearity import Found, on_leaves
from derive.forms.timed.inversion import Inverter, times
from derive.language import tree
from derive.language.calculus import derivative
from derive.language.laws.measures import is_non_negative, is_variance
from derive.language.rewrite import fresh_name, put_in, substitute, transform
from derive.language.tree import INF, LAW_MEASURES, ONE, ZERO, Exact, Expr
from derive.logic import Region
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition
from derive.model.random_times import IN_TIME, bad_probability, defect_note, is_of_a_random_time, named
from derive.model.scope import scope_of

_SHORT_ROOT, _SHORT_FACTOR = 12, 16  # nodes


class Distributions(ABC):
    """Writes one measure. A subclass says how to come by the transforms, and by the formulas of all other parts.

    Attributes:
        known: the sizes, and the parameters that are set, but for those of a derivative.
        s: the name in which transforms are written.
    """

    def __init__(self, definition: Definition, measure: Expr, known: Mapping[str, Exact]) -> None:
        varied = {node.args[1].name for node in measure.walk() if node.op == "diff"}
        self.definition, self.measure, self._all_known = definition, measure, known
        self.known = {name: value for name, value in known.items() if name.partition("[")[0] not in varied}
        self.given = {name: Fraction(value) for name, value in self.known.items() if name not in definition.sizes}
        self.taken = {*scope_of(definition).roles, *measure.names}
        self.s = fresh_name("s_0", self.taken)
        self.region = admitted(definition, self.known)
        self.inverter, self.domain, self.notes = Inverter(self.taken), Domain(), list[str]()

    @abstractmethod
    def transform(self, time: Expr) -> Found:
        """L(s), for s > 0."""

    @abstractmethod
    def ordinary(self, measure: Expr) -> Found:
        """The formula of a measure in which no part `is_own`."""

    def is_own(self, node: Expr) -> bool:
        return node.op in IN_TIME and is_of_a_random_time(node)

    def form(self) -> ClosedForm:
        """It has not been checked."""
        measure = put_in(self.measure, self.known)
        has_calculus = any(node.op in ("at", "diff") for node in measure.walk())
        formula = self._written(on_leaves(measure) if has_calculus else measure)
        if len(self.known) < len(self._all_known):
            formula = put_in(self.inverter.written_out(formula), self._all_known)
        notes = tuple(dict.fromkeys(self.notes))
        if any(node.op in IN_TIME for node in measure.walk()):
            form = self.inverter.form(formula, self.domain, notes)
            form = replace(form, kind="closed form") if measure.op == "quantile" else form
        else:
            stable = self.region.where(self.domain.only(Reason.STABILITY).expr)
            form = in_lowest_terms(formula, self.domain, notes, self.taken, stable)
        form = _with_named_roots(form, self.inverter.taken)
        return replace(form, domain=_pruned(form.domain.mapped(lambda test: put_in(test, self._all_known))))

    def kept(self, found: Found) -> Expr:
        self.domain &= found[1]
        return found[0]

    def require(self, test: Expr, reason: Reason = Reason.DEFINED) -> None:
        self.domain &= Domain.of([Condition(test, reason)]).within(self.region)

    def _written(self, expr: Expr) -> Expr:
        if not expr.measured:
            return expr
        if not any(map(self.is_own, expr.walk())):
            return self.kept(self.ordinary(expr))
        if self.is_own(expr):
            return self.own(expr)
        if expr.op == "add" and len(expr.args) == 2 and ONE in expr.args:
            other = tree.neg(expr.args[1] if expr.args[0] == ONE else expr.args[0])
            if other.op == "cdf" and self.is_own(other):
                return self._function(other, is_tail=True)
        if expr.op == "add" and is_variance(expr) and self._written(expr.args[0]) == INF:
            return INF
        if expr.op == "at":
            return self._written(expr.args[0])
        if expr.op == "diff":
            return derivative(self.inverter.written_out(self._written(expr.args[0])), expr.args[1].name)
        return expr.with_args(map(self._written, expr.args))

    def own(self, leaf: Expr) -> Expr:
        return self._quantile(*leaf.args) if leaf.op == "quantile" else self._function(leaf)

    def _parts(self, time: Expr) -> tuple[Expr, Expr, Expr, Expr | None]:
        """L(s), the atom, the mass, and the mean. That is None unless the mass is 1."""
        formula = self.kept(self.transform(time))

        def work(field: RationalFunctions) -> tuple[Expr, Expr, Expr, Expr | None]:
            field.variable(tree.name(self.s))
            position, zero = field.variables.index(tree.name(self.s)), field.number(0)
            L = field.ring.reduced(field.lift(field.read(formula)))
            if any(self.s in variable.names and variable.op != "name" for variable in field.variables):
                raise Unavailable(
                    f"the transform of {named(time)} is not rational, so its distribution has no closed form here",
                    "lst and moment have formulas; digits need phase-type, fixed or uniform times, or a simulation",
                )
            atom = _leading(L, position)
            mass, slope = (univariate.substituted(x, position, zero) for x in (L, _slope(L, position)))
            is_proper = not mass - field.number(1)
            if not is_proper and field.is_independent:
                self.notes.append(defect_note(time))
            return (
                field.to_tree(L),
                field.to_tree(atom),
                field.to_tree(mass),
                field.to_tree(-slope) if is_proper else None,
            )

        return over_symbols(work, "the formula in time")

    def _function(self, leaf: Expr, is_tail: bool = False) -> Expr:
        """A cdf or a density; with `is_tail`, 1 less the cdf."""
        (time, t), s = leaf.args, tree.name(self.s)
        L, atom, mass, _ = self._parts(time)
        if leaf.op == "density":
            image, before, after = tree.sub(L, atom), ZERO, ZERO
        elif is_tail:
            image, before, after = tree.div(tree.sub(ONE, L), s), ONE, tree.sub(ONE, mass)
        else:
            image, before, after = tree.div(L, s), ZERO, mass
        if t == INF or (t.op == "num" and t.value < 0):
            return put_in(after, {}) if t == INF else before
        if t == ZERO:
            return self._at_infinity(tree.mul(s, image))
        region = self.region.where(self.domain.only(Reason.STABILITY).expr)
        formula = _turned(put_in(self.inverter.of_tree(image, self.s, t, region), {}))
        return formula if is_non_negative(t, None) else tree.choice(tree.node("lt", t, ZERO), before, formula)

    def _at_infinity(self, formula: Expr) -> Expr:
        def work(field: RationalFunctions) -> Expr:
            field.variable(tree.name(self.s))
            value = field.ring.reduced(field.lift(field.read(formula)))
            return field.to_tree(_leading(value, field.variables.index(tree.name(self.s))))

        return _turned(over_symbols(work, "the formula in time"))

    def _quantile(self, time: Expr, p: Expr) -> Expr:
        L, atom, mass, mean = self._parts(time)
        if p.op == "num" and not 0 < p.value < 1:
            raise bad_probability()
        if p.op != "num":
            self.require(tree.node("gt", p, ZERO))
            self.require(tree.node("lt", p, ONE))
        if atom == ONE or mass == ZERO:
            return ZERO if atom == ONE else INF
        if mean is None:
            raise Unavailable(f"{named(time)} may be infinite, so its quantiles have no formula here", "use solve")
        rest, tail = tree.sub(ONE, atom), put_in(tree.sub(ONE, p), {})
        rate = tree.div(rest, mean)
        exponential = tree.add(atom, tree.div(tree.mul(rest, rate), tree.add(tree.name(self.s), rate)))
        if lowest(tree.sub(L, exponential)) == ZERO:
            formula = times(lowest(tree.div(ONE, rate)), tree.node("log", lowest(tree.div(rest, tail))))
        else:
            t = fresh_name("t", self.taken)
            cdf = self.inverter.written_out(self._function(tree.node("cdf", time, tree.name(t))))
            formula = tree.root(tree.sub(cdf, p), t, ZERO, lowest(tree.div(mean, tail)))
        return formula if atom == ZERO else put_in(tree.choice(tree.node("le", p, lowest(atom)), ZERO, formula), {})


def _leading(x: Factored, position: int) -> Factored:
    """The limit of a bounded rational function, as its variable grows."""
    above, below = univariate.fraction_in(x, position)
    return above[-1] / below[-1] if len(above) == len(below) else x.ring.number(0)


def _slope(x: Factored, position: int) -> Factored:
    return x.ring.reduced(univariate.derivative(x, position))


def in_lowest_terms(
    formula: Expr, domain: Domain, notes: Collection[str], taken: Collection[str], region: Region
) -> ClosedForm:
    def turned(expr: Expr) -> Expr:
        return _turned(_with_positive_factors(expr, region))

    def work(field: RationalFunctions) -> ClosedForm:
        form = rational_form(field.read(plain), field, domain, list(notes), taken)
        return replace(form, build=lambda: turned(form.tree), present=lambda: (turned(form.short), form.where))

    def tidied(node: Expr) -> Expr:
        is_transform = node.op in LAW_MEASURES and node.args[1].op != "num"
        return node.with_args((node.args[0], lowest(node.args[1]), *node.args[2:])) if is_transform else node

    if INF in formula.walk():
        return ClosedForm("closed form", lambda: formula, notes=tuple(notes), domain=domain)
    plain = transform(formula, tidied)
    return over_symbols(work, "the closed form")


def lowest(formula: Expr) -> Expr:
    """As one fraction."""
    return _turned(over_symbols(lambda field: field.to_tree(field.read(formula)), "the closed form"))


def _with_positive_factors(formula: Expr, region: Region) -> Expr:
    """Each short difference in a product is turned if it is negative in the region."""

    def turned(expr: Expr) -> tuple[Expr, int]:
        """With the sign that this costs."""
        if expr.op == "add" and expr.size <= _SHORT_FACTOR and region.implies(tree.node("lt", expr, ZERO)):
            return _negated(expr), -1
        if expr.op == "pow" and expr.args[1].op == "num" and expr.args[1].value.denominator == 1:
            base, sign = turned(expr.args[0])
            return tree.power(base, expr.args[1]), sign if expr.args[1].value % 2 else 1
        if expr.op not in ("neg", "mul", "div"):
            return expr, 1
        args, signs = zip(*map(turned, expr.args))
        return (args[0], -signs[0]) if expr.op == "neg" else (expr.with_args(args), math.prod(signs))

    found, sign = turned(formula)
    return found if sign > 0 else tree.neg(found)


def _negated(difference: Expr) -> Expr:
    return tree.add(*sorted(map(tree.neg, difference.args), key=tree.has_minus))


def _turned(formula: Expr) -> Expr:
    """A minus in front of a product goes into a difference in it: -(lambda - mu) becomes mu - lambda."""

    def negated(expr: Expr) -> Expr | None:
        if expr.op == "add" and any(map(tree.has_minus, expr.args)):
            return _negated(expr)
        is_odd = expr.op == "pow" and expr.args[1].op == "num" and expr.args[1].value % 2 == 1
        for k, arg in enumerate(expr.args[:1] if is_odd else expr.args if expr.op in ("mul", "div") else ()):
            if (other := negated(arg)) is not None:
                return expr.with_args((*expr.args[:k], other, *expr.args[k + 1 :]))
        return None

    return (negated(formula.args[0]) if formula.op == "neg" else None) or formula


def _with_named_roots(form: ClosedForm, taken: Collection[str]) -> ClosedForm:
    """For a reader, the roots in the parameters get names, and so do square roots that have none inside."""

    def present() -> tuple[Expr, Parts]:
        own = {*form.tree.names, *dict(form.where)}
        bound = {name: part for name, part in form.where if not part.names <= own}
        names: dict[Expr, str] = {}

        def rule(node: Expr) -> Expr:
            is_long = node.op == "root" or (node.op == "sqrt" and node.size > _SHORT_ROOT)
            if not is_long or not node.names <= form.tree.names or node == form.tree:
                return node
            return tree.name(names.setdefault(node, fresh_name("sigma", {*taken, *own, *names.values()})))

        parts = [(name, part) for name, part in form.where if name not in bound]
        short, *named = (
            transform(substitute(x, bound, capture=_binders(x)), rule) for x in (form.short, *dict(parts).values())
        )
        return short, (*((name, root) for root, name in names.items()), *zip(dict(parts), named))

    return replace(form, present=present) if any(node.op in ("root", "sqrt") for node in form.tree.walk()) else form


def _binders(expr: Expr) -> set[str]:
    return {node.name for node in expr.walk() if node.op in tree.BINDING}


def _pruned(domain: Domain) -> Domain:
    """Without what the conditions for a steady state say already, or those on higher moments."""

    def positive(test: Expr) -> Polynomial:
        return Polynomial.of(tree.sub(*(reversed(test.args) if test.op == "lt" else test.args)))

    def is_said(test: Expr) -> bool:
        if test.args[1:] == (INF,) and test.args[0].op == "moment":
            law, k = test.args[0].args
            return any(x.op == "moment" and x.args[0] == law and x.args[1].value > k.value for x in finite)
        if test.op == "ne" and test.args[0].op == "root" and test.args[1] in test.args[0].args[1:]:
            return True
        if test.op not in ("lt", "gt", "ne") or INF in test.walk():
            return False
        return positive(test) in stable or (test.op == "ne" and -positive(test) in stable)

    finite = [c.test.args[0] for c in domain.conditions if c.test.op == "lt" and c.test.args[1] == INF]
    strict = (c for c in domain.only(Reason.STABILITY).conditions if c.test == c.expr and c.test.op in ("lt", "gt"))
    stable = [positive(c.test) for c in strict if INF not in c.test.walk()]
    return Domain.of(c for c in domain.conditions if c.reason is Reason.STABILITY or not is_said(c.test))
