"""The product form of a reversible chain: P(x) = w(x)/Z, and mean(f) = sum_x f(x) w(x)/Z.

A weight is its parent's times a ratio of two rates. Up to numbers, these ratios are usually few: they are named
rho, and a weight is a monomial in them. If they are many, each weight is named, and written in its parent's.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

from flint import fmpz_mpoly_ctx

from derive import limits
from derive.algebra.factored import Factored
from derive.algebra.factoring import factorise
from derive.errors import UndefinedError
from derive.forms.fixed import readable
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.readable import Parts
from derive.forms.fixed.reversible import Balanced
from derive.language import tree
from derive.language.balls import fraction
from derive.language.evaluate import Value, is_exact
from derive.language.rewrite import fresh_name, specialise, substitute, transform
from derive.language.tree import ONE, ZERO, Exact, Expr
from derive.solve.solver import Solver

Powers = tuple[int, ...]  # of each named ratio

_MOST_RATIOS = 16
_FACTORISE_TERMS = 5000
_MOST_UNITS = 200  # of a birth-death chain whose Z is factorised


@dataclass(frozen=True, eq=False)
class WeightTable:
    """w(state) for each state, by its description, in the names of `where`.

    If `is_separable`, the rows are values of single variables, and a state's weight is the product of its rows.
    """

    rows: tuple[tuple[str, Expr], ...]
    where: Parts
    is_separable: bool
    is_birth_death: bool
    states: int


class ProductForm:
    def __init__(self, solver: Solver, field: RationalFunctions, spanning: Balanced, taken: Collection[str]) -> None:
        self.solver, self.field, self.spanning = solver, field, spanning
        self.states = [spanning.root, *spanning.steps]
        self.taken = set(taken)
        self.normaliser = self._fresh("Z")
        self.ratios: list[Factored] = []
        self.weights: dict[int, tuple[Fraction, Powers]] = {}
        self.named: dict[int, Expr] = {}
        steps = self._steps()
        if steps is None:
            self.where = self._name_weights()
            return
        self.weights[spanning.root] = Fraction(1), (0,) * len(self.ratios)
        for state, (parent, ratio) in spanning.steps.items():
            (scale, powers), (k, sign) = self.weights[parent], steps[state]
            self.weights[state] = (
                scale * fraction(ratio.scale / self.ratios[k].scale if sign else ratio.scale),
                tuple(e + sign if j == k else e for j, e in enumerate(powers)),
            )
        values = [readable.quotient(field, ratio) for ratio in self.ratios]
        long = [value for value in values if value.op not in ("name", "index")]
        names = {x: self._fresh("rho" if len(long) == 1 else f"rho_{k}") for k, x in enumerate(long, 1)}
        self.letters = [tree.name(names[x]) if x in names else x for x in values]
        self.where = tuple((name, value) for value, name in names.items())

    def _fresh(self, wanted: str) -> str:
        self.taken.add(name := fresh_name(wanted, self.taken))
        return name

    def _steps(self) -> dict[int, tuple[int, int]] | None:
        """For each state, which ratio leads to it, and to what power; None if the ratios are too many to name."""
        known: dict[frozenset[object], tuple[int, int]] = {frozenset(): (0, 0)}
        steps = {}
        for state in sorted(self.spanning.steps, key=lambda state: self.solver.chain.states[state][::-1]):
            ratio = self.spanning.steps[state][1]
            key = frozenset[object](ratio.powers.items())
            if key not in known:
                known[key] = len(self.ratios), 1
                known[frozenset((f, -e) for f, e in ratio.powers.items())] = len(self.ratios), -1
                self.ratios.append(Factored(ratio.ring, ratio.scale / abs(ratio.scale), ratio.powers))  # it is positive
            steps[state] = known[key]
        return steps if len(self.ratios) <= (6 if self._is_birth_death else _MOST_RATIOS) else None

    @cached_property
    def _is_birth_death(self) -> bool:
        successors = self.solver.structure().successors
        degrees = [len(set(successors[state])) for state in self.states]
        return max(degrees) <= 2 and min(degrees) == 1

    def _name_weights(self) -> Parts:
        chain, where = self.solver.chain, []
        self.named[self.spanning.root] = ONE
        for state, (parent, ratio) in self.spanning.steps.items():
            values = chain.assignment(chain.states[state]).values()
            name = self._fresh("_".join(["w", *(str(value).replace("-", "m") for value in values)]))
            where.append((name, readable.quotient(self.field, ratio, self.named[parent])))
            self.named[state] = tree.name(name)
        return tuple(where)

    def _monomial(self, scale: Fraction, powers: Powers) -> Expr:
        above, below = (
            tree.mul(
                tree.num(abs(number)),
                *(tree.power(x, tree.num(e * side)) for x, e in zip(self.letters, powers) if e * side > 0),
            )
            for number, side in ((scale.numerator, 1), (scale.denominator, -1))
        )
        term = tree.div(above, below) if any(powers) else tree.num(abs(scale))
        return term if scale > 0 else tree.neg(term)

    def _collected(self, column: Mapping[int, Exact]) -> dict[Powers, Fraction]:
        terms: dict[Powers, Fraction] = {}
        for state, c in column.items():
            scale, powers = self.weights[state]
            terms[powers] = terms.get(powers, 0) + c * scale
        return {powers: terms[powers] for powers in sorted(terms, key=lambda p: (sum(p), p[::-1])) if terms[powers]}

    def _sum(self, column: Mapping[int, Exact]) -> list[Expr]:
        """sum_x c(x) w(x), as factors. Independent parts of a system each give one."""
        if self.named:
            return [tree.add(*(readable.times(tree.num(c), self.named[state]) for state, c in column.items()))]
        terms = self._collected(column)
        return self._factors(terms) if not self._is_birth_death or self._is_binomial else [self._polynomial(terms)]

    @cached_property
    def _is_binomial(self) -> bool:
        """Whether Z is a power, as (1 + rho)^N is. Other factors of a birth-death chain's sums mean nothing."""
        if len(self.ratios) != 1 or len(self.states) > _MOST_UNITS:
            return False
        factors = [x for x in self._factors(self._collected(dict.fromkeys(self.states, 1))) if x.names]
        return len(factors) > 1 == len(set(factors))

    def _factors(self, terms: Mapping[Powers, Fraction]) -> list[Expr]:
        if not self.ratios or not 1 < len(terms) <= _FACTORISE_TERMS or min(map(min, terms)) < 0:
            return [self._polynomial(terms)]
        context = fmpz_mpoly_ctx.get(("x", len(self.ratios)), "lex")
        denominator = math.lcm(*(c.denominator for c in terms.values()))
        content, found = factorise(context.from_dict({p: int(c * denominator) for p, c in terms.items()}))
        if sum(len(factor) for factor, _ in found if len(factor) > 1) > len(terms) + 1:
            return [self._polynomial(terms)]
        factors, number = [], Fraction(int(content), denominator)
        for factor, count in sorted(found, key=lambda power: (len(power[0]), power[0].degrees()[::-1])):
            own = sorted(
                ((tuple(map(int, p)), Fraction(int(c))) for p, c in factor.terms()),
                key=lambda t: (sum(t[0]), t[0][::-1]),
            )
            number *= own[0][1] ** count
            factors += [self._polynomial({p: c / own[0][1] for p, c in own})] * count
        return [tree.num(number), *factors]

    def _polynomial(self, terms: Mapping[Powers, Fraction]) -> Expr:
        return tree.add(*(self._monomial(scale, powers) for powers, scale in terms.items()))

    @cached_property
    def _total(self) -> list[Expr]:
        return self._sum(dict.fromkeys(self.states, 1))

    def _mean(self, quantity: Expr) -> Expr:
        solver, steady, columns = self.solver, list[Value](), dict[Expr, dict[int, Exact]]()
        for atom, column in solver.chain.reward(quantity).items():
            own = {state: column[state] for state in self.states if state in column}
            value = solver.atom(atom) if own else 0
            if len(own) == len(self.states) and len(set(own.values())) == 1:
                steady.append(solver.multiply(own[self.states[0]], value))
            elif not is_exact(value) or value:
                total = columns.setdefault(ONE if is_exact(value) else self.field.to_tree(value), {})
                for state, c in own.items():
                    total[state] = total.get(state, 0) + c * (value if is_exact(value) else 1)
        sums = {atom: self._sum({s: c for s, c in column.items() if c}) for atom, column in columns.items()}
        sums = {atom: factors for atom, factors in sums.items() if ZERO not in factors}
        below = list(self._total)
        for factor in self._total if sums else ():
            if factor != ONE and all(factor in factors for factors in sums.values()):
                for factors in (below, *sums.values()):
                    factors.remove(factor)
        above = tree.add(*(readable.times(_product(factors), atom) for atom, factors in sums.items()))
        is_named = below == self._total and any(factor.names for factor in below)
        varying = tree.div(above, tree.name(self.normaliser) if is_named else _product(below))
        varying = varying if varying.names or not sums else specialise(varying, {})
        return tree.add(self.field.to_tree(reduce(solver.add, steady, 0)), varying if sums else ZERO)

    def _shortest_mean(self, quantity: Expr) -> Expr:
        """Term by term, if each term is about an independent part of the system, and so has no Z."""
        whole = self._mean(quantity)
        if (
            quantity.op != "add"
            or sum(bool(factor.names) for factor in self._total) < 2
            or len(quantity.args) > _MOST_RATIOS
        ):
            return whole
        apart = tree.add(*map(self._mean, quantity.args))
        return (
            whole if self.normaliser in apart.names or apart.size > whole.size + _product(self._total).size else apart
        )

    def measure(self, measure: Expr) -> tuple[Expr, Parts]:
        """A measure whose operators are all means, with the parts that it names."""
        z = tree.name(self.normaliser)

        def written(expr: Expr) -> Expr:
            if expr.op == "mean":
                return self._shortest_mean(expr.args[0])
            expr = expr.with_args(map(written, expr.args))
            if expr.op == "div" and expr.args[1] == ZERO:
                raise UndefinedError("division by zero")
            if expr.op == "div" and all(arg.op == "div" and arg.args[1] == z for arg in expr.args):
                return tree.div(*(arg.args[0] for arg in expr.args))  # (a/Z)/(b/Z) is a/b
            return expr

        def single_line(expr: Expr) -> Expr:
            if expr.op == "div" and expr.args[0].op == "div":
                return tree.div(expr.args[0].args[0], tree.mul(expr.args[0].args[1], expr.args[1]))
            return expr

        short = transform(written(measure), single_line)
        where, used = [], set(short.names)
        for name, part in ((self.normaliser, _product(self._total)), *reversed(self.where)):
            if name in used:
                where.append((name, part))
                used |= part.names
        return short, tuple(reversed(where))

    def written_out(self, short: Expr, where: Parts) -> Expr:
        """A formula in the parameters alone."""
        meanings = {} if self.named else dict(self.where)
        weights = {self.spanning.root: self.field.number(1)}
        for state, (parent, ratio) in self.spanning.steps.items() if self.named else ():
            weights[state] = weights[parent] * ratio
            limits.require("terms", len(weights) * len(weights[state].powers), "the product form, written out")
            meanings[self.named[state].name] = self.field.reduced_tree(weights[state])
        meanings[self.normaliser] = substitute(dict(where).get(self.normaliser, ONE), meanings)
        return substitute(short, meanings)

    @property
    def table(self) -> WeightTable:
        chain = self.solver.chain
        separate = None if self._is_birth_death or self.named else self._separate()
        rows = separate or [
            (chain.describe(chain.states[s]), self.named[s] if self.named else self._monomial(*self.weights[s]))
            for s in sorted(self.states)
        ]
        return WeightTable(tuple(rows), self.where, bool(separate), self._is_birth_death, len(self.states))

    def _separate(self) -> list[tuple[str, Expr]] | None:
        """A factor for each value of each variable, if the weights are their products."""
        chain = self.solver.chain
        root, factors = chain.states[self.spanning.root], dict[tuple[int, int], int]()
        for state in sorted(self.states):
            changed = [(k, x) for k, x in enumerate(chain.states[state]) if x != root[k]]
            if len(changed) == 1:
                factors[changed[0]] = state
        for state in self.states:
            parts = [factors.get((k, x)) for k, x in enumerate(chain.states[state]) if x != root[k]]
            if None in parts or len(root) == 1:
                return None
            own = [self.weights[self.spanning.root], *(self.weights[part] for part in parts if part is not None)]
            if (math.prod(c for c, _ in own), tuple(map(sum, zip(*(p for _, p in own))))) != self.weights[state]:
                return None
        rows = []
        for k, name in enumerate(chain.definition.variables):
            for state in (self.spanning.root, *(state for (j, _), state in factors.items() if j == k)):
                rows.append(
                    (f"{name}={chain.assignment(chain.states[state])[name]}", self._monomial(*self.weights[state]))
                )
        return rows


def _product(factors: Iterable[Expr]) -> Expr:
    counts = Counter(factor for factor in factors if factor != ONE)
    return tree.mul(*(tree.power(factor, tree.num(count)) for factor, count in counts.items()))
