"""A rational function as one would write it out: terms collected, coefficients factorised, repeated parts named.

Of the ways to write it that are tried here, the one with the fewest symbols is taken. Where the model has 1 - c, a
polynomial is also written in c and 1 - c, and any other minus counts against a way: alpha c + beta (1 - c).
A short function is also tried as a sum of simple fractions.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator

from flint import fmpz_mpoly

from derive.algebra.factored import Factor, Factored
from derive.algebra.factoring import factorise
from derive.forms.fixed.partial_fractions import Splitter, in_order
from derive.forms.fixed.rational import RationalFunctions
from derive.forms.fixed.univariate import terms_of
from derive.language import tree
from derive.language.balls import fraction
from derive.language.rewrite import fresh_name, transform
from derive.language.tree import ONE, Expr, has_minus

Parts = tuple[tuple[str, Expr], ...]  # names with their meanings; each may use those before it

MOST_TERMS = 1500  # a longer polynomial is not rearranged, as nobody would read it
_FACTORISE_TERMS = 400
_SPLIT_TERMS = 40
_MOST_NAMES = 8
_COST_OF_A_MINUS = 2  # symbols


class _Writer:
    def __init__(self, field: RationalFunctions) -> None:
        self.field = field
        self._known: dict[tuple[str, int], Expr] = {}
        self._complements = {k: tree.sub(ONE, x) for k, x in enumerate(field.variables) if x in field.shares}

    def _cost(self, expr: Expr) -> float:
        return length(expr) + (_COST_OF_A_MINUS * self._minuses(expr) if self._complements else 0)

    def _minuses(self, expr: Expr) -> int:
        if expr in self._complements.values():
            return 0
        return sum(map(self._minuses, expr.args)) + (sum(map(has_minus, expr.args)) if expr.op == "add" else 0)

    def product(self, polynomial: fmpz_mpoly, depth: int) -> Expr:
        """A polynomial by its factors, where that is shorter."""
        flat = self.field.polynomial_tree(polynomial)
        if len(polynomial) == 1 or len(polynomial) > _FACTORISE_TERMS:
            return flat
        content, factors = factorise(polynomial)
        factors.sort(key=lambda power: len(power[0]))
        for k, (factor, count) in enumerate(factors):
            if _starts_negative(factor):
                factors[k], content = (-factor, count), content * (-1) ** count
        powers = (tree.power(_plus_first(self.sum(factor, depth)), tree.num(int(count))) for factor, count in factors)
        product = tree.mul(tree.num(abs(int(content))), *powers)
        return min(flat, tree.neg(product) if content < 0 else product, key=self._cost)

    def sum(self, polynomial: fmpz_mpoly, depth: int = 2) -> Expr:
        """A polynomial, collected by the powers of whichever variable makes it shortest."""
        if len(polynomial) > MOST_TERMS:
            return self.field.polynomial_tree(polynomial)
        if not depth or len(polynomial) <= 3:
            return min([self.field.polynomial_tree(polynomial), *self._in_shares(polynomial, depth)], key=self._cost)
        key = str(polynomial), depth
        if key not in self._known:
            self.field.ring.deadline.check()
            ways = [self.collected(polynomial, k, depth) for k, degree in enumerate(polynomial.degrees()) if degree]
            ways += self._in_shares(polynomial, depth)
            self._known[key] = min(self.field.polynomial_tree(polynomial), *ways, key=self._cost)
        return self._known[key]

    def _in_shares(self, polynomial: fmpz_mpoly, depth: int) -> Iterator[Expr]:
        """As p(1) c + p(0) (1 - c), and as p(1) + (p(0) - p(1)) (1 - c), for each share c in which it is linear."""

        def written(part: fmpz_mpoly) -> Expr:
            return self.product(part, max(depth - 1, 0))

        for position, complement in self._complements.items():
            if polynomial.degrees()[position] == 1 and min(polynomial.coeffs()) < 0 < max(polynomial.coeffs()):
                with_it, without = polynomial.subs({position: 1}), polynomial.subs({position: 0})
                if with_it and without:
                    share = self.field.variables[position]
                    yield tree.add(times(written(with_it), share), times(written(without), complement))
                    yield tree.add(written(with_it), times(written(without - with_it), complement))

    def collected(self, polynomial: fmpz_mpoly, position: int, depth: int = 2) -> Expr:
        groups: dict[int, dict[tuple[int, ...], int]] = {}
        for exponents, coefficient in polynomial.terms():
            rest = tuple(0 if k == position else int(e) for k, e in enumerate(exponents))
            groups.setdefault(int(exponents[position]), {})[rest] = int(coefficient)
        terms = []
        for exponent in sorted(groups, reverse=True):
            factor = self.product(self.field.ring.context.from_dict(groups[exponent]), depth - 1)
            power = tree.power(self.field.variables[position], tree.num(exponent)) if exponent else ONE
            terms.append(times(factor, power))
        return tree.add(*terms)


def length(expr: Expr) -> float:
    """The symbols and digits that a reader sees; a pair of brackets counts as one more."""
    if not expr.args:
        return 1 if expr.op != "num" else 0.4 + 0.3 * (expr.value.numerator * expr.value.denominator).bit_length() / 3
    return sum(map(length, expr.args)) + (len(expr.args) * 0.5 + 0.5 if expr.op == "add" else 0)


def times(coefficient: Expr, factor: Expr) -> Expr:
    """A product with the sign in front, and `factor` before any bracket."""
    if factor != ONE and coefficient.op == "add" and all(map(has_minus, coefficient.args)):
        return tree.neg(times(tree.add(*map(tree.neg, coefficient.args)), factor))
    if has_minus(coefficient):
        return tree.neg(times(tree.neg(coefficient), factor))
    product = tree.mul(coefficient, factor)
    return product.with_args(sorted(product.args, key=_is_bracket)) if product.op == "mul" else product


def _is_bracket(expr: Expr) -> bool:
    return (expr.args[0] if expr.op == "pow" else expr).op == "add"


def _starts_negative(polynomial: fmpz_mpoly) -> bool:
    """Whether the terms of the least degree are negative, as in p - 1, which a reader knows as 1 - p."""
    least = min(map(sum, polynomial.monoms()))
    return all(coefficient < 0 for exponents, coefficient in polynomial.terms() if sum(exponents) == least)


def _is_turned(factor: Factor) -> bool:
    return _starts_negative(factor.polynomial)


def _sides(
    element: Factored, write: Callable[[fmpz_mpoly], Expr], is_turned: Callable[[Factor], bool] = _is_turned
) -> tuple[Expr, Expr, bool]:
    """What is above and below the line, and whether a minus goes before them."""
    scale, turned = fraction(element.scale), set(filter(is_turned, element.powers))

    def side(number: int, sign: int) -> Expr:
        written = ((write(-f.polynomial if f in turned else f.polynomial), e) for f, e in element.side(sign))
        return tree.mul(tree.num(abs(number)), *(tree.power(_plus_first(x), tree.num(e)) for x, e in written))

    is_odd = sum(element.powers[f] for f in turned) % 2 == 1
    return side(scale.numerator, 1), side(scale.denominator, -1), (scale < 0) != is_odd


def _plus_first(expr: Expr) -> Expr:
    """A sum that would begin with a minus, with its positive terms in front."""
    if expr.op != "add" or not has_minus(expr.args[0]):
        return expr
    return expr.with_args(sorted(expr.args, key=has_minus))


def quotient(
    field: RationalFunctions,
    element: Factored,
    above: Expr = ONE,
    below: Expr = ONE,
    is_turned: Callable[[Factor], bool] = _is_turned,
) -> Expr:
    """element * above/below, as one fraction. A factor that `is_turned` is written with the opposite sign."""
    top, bottom, minus = _sides(element, _Writer(field).sum, is_turned)
    result = tree.div(times(top, above), times(bottom, below))
    return tree.neg(result) if minus else result


def in_powers_of(field: RationalFunctions, element: Factored, variable: Expr) -> Expr:
    """A fraction whose polynomials are collected by the powers of one variable."""
    writer, position = _Writer(field), field.variables.index(variable)

    def write(polynomial: fmpz_mpoly) -> Expr:
        return writer.collected(polynomial, position) if polynomial.degrees()[position] else writer.sum(polynomial)

    top, bottom, minus = _sides(element, write)
    result = tree.div(top, bottom)
    return tree.neg(result) if minus else result


def shortest(field: RationalFunctions, element: Factored, taken: Collection[str]) -> tuple[Expr, Parts]:
    """An element in lowest terms, with the parts that it names. No name is among those `taken`."""
    ways = [(quotient(field, element), ()), *_as_share(field, element, taken), *_in_ratio(field, element, taken)]
    ways += ((total, ()) for total in _as_sums(field, element))
    named = (name_repeats(expr, parts, taken) for expr, parts in ways)
    return min(named, key=lambda way: length(way[0]) + sum(length(part) + 2 for _, part in way[1]))


def _as_sums(field: RationalFunctions, element: Factored) -> Iterator[Expr]:
    """Only for a numerator that is longer than each factor below it, since a sum has more fraction bars to read."""
    above, below = (max((f.terms for f, _ in element.side(side)), default=0) for side in (1, -1))
    if 0 < below < above and terms_of(element) <= _SPLIT_TERMS:
        terms = Splitter(field).sums(field.factorised(element))[-1]
        if len(terms) > 1:
            yield in_order(quotient(field, term) for term in terms)


def _as_share(field: RationalFunctions, element: Factored, taken: Collection[str]) -> Iterator[tuple[Expr, Parts]]:
    """A probability as A/(A + B), the weights of an event and of its opposite, which often have factors."""
    if not element.side(-1) or sum(f.terms for f in element.powers) > _FACTORISE_TERMS:
        return
    odds = field.ring.reduced((field.ring.number(1) - element) / element)
    if odds and field.sign(odds) == 1 and field.sign(element) == 1:
        first = fresh_name("A", taken)
        second = fresh_name("B", taken)
        against, own, minus = _sides(odds, _Writer(field).sum)
        against = tree.neg(against) if minus else against
        yield (
            tree.div(tree.name(first), tree.add(tree.name(first), tree.name(second))),
            ((first, own), (second, against)),
        )


def _in_ratio(field: RationalFunctions, element: Factored, taken: Collection[str]) -> Iterator[tuple[Expr, Parts]]:
    """A homogeneous function of two parameters, as one of their ratio."""
    used = sorted({k for f in element.powers for k, degree in enumerate(f.polynomial.degrees()) if degree})
    if len(used) != 2 or any(len(set(map(sum, f.polynomial.monoms()))) > 1 for f in element.powers):
        return
    rho, (first, second) = fresh_name("rho", taken), (field.variables[k] for k in used)

    def write(polynomial: fmpz_mpoly) -> Expr:
        terms = sorted((int(exponents[used[0]]), int(c)) for exponents, c in polynomial.terms())
        return tree.add(*(times(tree.num(c), tree.power(tree.name(rho), tree.num(k)) if k else ONE) for k, c in terms))

    unit = field.ring.variable(used[1])
    degree = sum(int(f.polynomial.total_degree()) * e for f, e in element.powers.items())
    top, bottom, minus = _sides(element / unit ** element.powers.get(next(iter(unit.powers)), 0), write)
    power = tree.power(second, tree.num(abs(degree))) if degree else ONE
    result = tree.div(times(top, power if degree > 0 else ONE), times(bottom, power if degree < 0 else ONE))
    yield tree.neg(result) if minus else result, ((rho, tree.div(first, second)),)


def name_repeats(expr: Expr, parts: Parts, taken: Collection[str]) -> tuple[Expr, Parts]:
    """Give a letter to each sum that occurs so often that this shortens the whole."""
    used = {*taken, *dict(parts), *expr.names}
    letters = (letter for letter in "abcdfghuvxyz" if letter not in used)
    for letter in itertools.islice(letters, _MOST_NAMES):
        counts = Counter(node for whole in (expr, *dict(parts).values()) for node in _sums(whole))
        savings = {node: (count - 1) * length(node) - count - 6 for node, count in counts.items()}
        best = max(savings, key=savings.__getitem__, default=None)
        if best is None or savings[best] <= 0:
            break

        def named(node: Expr, best: Expr = best, letter: str = letter) -> Expr:
            return tree.name(letter) if node == best else node

        renamed = [(name, transform(part, named)) for name, part in parts]
        first = next((k for k, (_, part) in enumerate(renamed) if letter in part.names), len(renamed))
        expr, parts = transform(expr, named), (*renamed[:first], (letter, best), *renamed[first:])
    return expr, parts


def _sums(expr: Expr) -> Iterator[Expr]:
    """Those inside it that can be named outside it: none that has a bound name, such as the unknown of a root."""
    for arg in expr.args if expr.op not in tree.BINDERS else ():
        inner = itertools.chain([arg] if arg.op == "add" else [], _sums(arg))
        yield from (node for node in inner if expr.op not in tree.BINDING or expr.name not in node.names)
