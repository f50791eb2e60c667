"""A formula in lowest terms, in the ratio that it is really in, and with its singular cases as one.

A formula is a rational function of the parameters, of the powers r^m of a ratio r such as lambda/mu, and of parts
that are not looked into. One parameter is written in r, so that lambda - mu cancels against 1 - r; and r is tried both
ways up. Parts without sums are also tried written out, and then their cases r = 1 are one case of the whole. Of all
these, the shortest is taken.

The domain stays as it is. No divisor comes in but a factor of one that was there, or of r, which is shown not to be 0.
A divisor in the parameters goes only if it is shown not to be 0; the caller answers for those that are measures.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial

from derive import limits
from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.errors import UndefinedError
from derive.forms.birth_death.arranging import RATIO, Arranger, strays
from derive.forms.birth_death.writing import has_infinity, write
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import ONE, Expr
from derive.logic import Region, compared
from derive.logic.signs.expressions import is_nonzero

_SHORT, _LONG = 8, 200  # nodes; no other formula is worked on
_GAIN = 2  # nodes that a new form must save
_MOST_RATIOS, _MOST_PARTS, _TERMS = 2, 8, 20_000
_ARITHMETIC = ("add", "neg", "mul", "div")


def cancelled(expr: Expr, region: Region, may_invert: bool) -> Expr:
    """The shortest form found. Without `may_invert` a ratio stays the way up that it is, as weights are shown in it."""
    if has_infinity(expr):
        return expr
    ratios = list(dict.fromkeys(node.args[0] for node in _seen(expr) if _is_power_of_a_ratio(node, region)))
    inverses = [_inverse(ratio) for ratio in ratios]
    letters = {*ratios, *inverses}
    if not _SHORT < (length := _length(expr, letters)) <= _LONG:
        return expr
    tried = list(dict.fromkeys([*ratios[:_MOST_RATIOS], *(inverses[:_MOST_RATIOS] if may_invert else ())]))
    ways = [way for ratio in tried or [None] for way in _ways(expr, ratio, region)]
    best = min(ways, key=lambda way: _length(way, letters), default=expr)
    return best if _length(best, letters) <= length - _GAIN else expr


def _seen(expr: Expr) -> Iterator[Expr]:
    yield expr
    for arg in annotations.visible(expr):
        yield from _seen(arg)


def _inverse(ratio: Expr) -> Expr:
    return tree.div(*ratio.args[::-1]) if ratio.op == "div" else ratio


def _is_power_of_a_ratio(node: Expr, region: Region) -> bool:
    return node.op == "pow" and node.args[1].op != "num" and is_a_ratio(node.args[0], region)


def is_a_ratio(base: Expr, region: Region) -> bool:
    """Whether it is arithmetic on parameters, and perhaps sizes, that is never 0."""
    is_plain = all(x.op in ("name", "num", *_ARITHMETIC) for x in base.walk())
    if not is_plain or not base.names <= region.whole | region.positive or (base.names and base.names <= region.whole):
        return False
    return _is_never_zero(HyperTerm.read(base, region), region)


def _is_never_zero(term: HyperTerm, region: Region) -> bool:
    return bool(term) and all(is_nonzero(base, region) for base in term.powers)


def _length(expr: Expr, letters: set[Expr]) -> int:
    """The nodes that a reader sees, with each named part once. The normaliser is shown in any case."""
    parts: set[Expr] = set()

    def count(node: Expr) -> int:
        if node in letters or annotations.is_kind(node, annotations.NAMED + "Z"):
            return 1
        if annotations.is_kind(node, annotations.NAMED):
            is_new = node not in parts
            parts.add(node)
            return 2 + count(node.args[0]) if is_new else 1
        inner = sum(map(count, annotations.visible(node))) + strays(node)
        return inner if node.op == "neg" or annotations.is_kind(node, "#") else inner + 1

    return count(expr)


def _ways(expr: Expr, ratio: Expr | None, region: Region) -> Iterator[Expr]:
    opened = _opened(expr)
    for way, whole in ((_lowest_terms, expr), *([(_in_one_case, opened)] if opened != expr else ())):
        if (found := _attempted(partial(way, whole, ratio, region))) is not None:
            yield found


def in_lowest_terms(expr: Expr, ratio: Expr | None, region: Region, nonzero: Collection[Expr] = ()) -> Expr | None:
    """The shortest form in one ratio, with every divisor that may be 0, even a part that is not `nonzero`; or None."""
    return _attempted(partial(_lowest_terms, expr, ratio, region, nonzero=nonzero))


def _attempted(way: Callable[[], Expr | None]) -> Expr | None:
    with suppress(UndefinedError), limits.optional(terms=_TERMS):
        return way()
    return None


def _opened(expr: Expr) -> Expr:
    """With the named parts written out that have no sums and no roots."""
    if annotations.is_kind(expr, annotations.NAMED):
        return expr if any(node.op in tree.BINDING for node in expr.walk()) else _opened(expr.args[0])
    is_entered = expr.op in (*_ARITHMETIC, "pow", "if") or annotations.is_kind(expr, annotations.GROUP)
    return expr.with_args(map(_opened, expr.args)) if is_entered else expr


def _choices(expr: Expr) -> Iterator[Expr]:
    """The outermost branchings, outside named parts and sums."""
    if expr.op == "if":
        yield expr
    elif expr.op in (*_ARITHMETIC, "pow") or annotations.is_kind(expr, annotations.GROUP):
        for arg in expr.args:
            yield from _choices(arg)


def _gap(left: Expr, right: Expr, region: Region) -> list[Polynomial]:
    """The factors of which one is 0 just where two expressions are equal."""
    difference = HyperTerm.read(tree.sub(left, right), region)
    return [base for base in difference.sides()[0].powers if not is_nonzero(base, region)]


def _in_one_case(expr: Expr, ratio: Expr | None, region: Region) -> Expr | None:
    """`regular if ratio != 1 else singular`, if that is the only question that the expression asks."""
    choices = set(_choices(expr))
    if not choices:
        return _lowest_terms(expr, ratio, region)
    if ratio is None or len(gap := _gap(ratio, ONE, region)) != 1:
        return None
    named = (node for node in _seen(expr) if annotations.is_kind(node, annotations.NAMED))
    if any(node.op == "if" for part in named for node in _seen(part)):  # such a part would keep its own cases
        return None
    tests = [choice.args[0] for choice in choices]
    if any(test.op != "ne" or _gap(test.args[0], test.args[1], region) != gap for test in tests):
        return None

    def branch(node: Expr, side: int) -> Expr:
        if node in choices:
            return node.args[side]
        return node.with_args(branch(arg, side) for arg in node.args) if any(_choices(node)) else node

    regular = _lowest_terms(branch(expr, 1), ratio, region.where(compared("ne", gap[0])))
    singular = _lowest_terms(branch(expr, 2), ratio, region, is_one=True)
    if regular is None or singular is None:
        return None
    return regular if regular == singular else tree.choice(tree.node("ne", ratio, ONE), regular, singular)


def _lowest_terms(
    expr: Expr, ratio: Expr | None, region: Region, is_one: bool = False, nonzero: Collection[Expr] | None = None
) -> Expr | None:
    """None if it has too many parts, or would lose a divisor that may be 0. With `is_one`, where the ratio is 1.

    Divisors with parts in them count only if it is said which parts are `nonzero`.
    """
    symbols = _Symbols(ratio, region, is_one)
    rational = symbols.rational(expr)
    if len(symbols.parts) + len(symbols.exponents) > _MOST_PARTS:
        return None
    arranger = Arranger(region, ratio, symbols.parts, symbols.exponents)
    term = HyperTerm.read(substitute(rational, symbols.solved), region)
    divisors = [x.args[1] if x.op == "div" else x.args[0] for x in rational.walk() if _divides(x)]
    doubtful = {
        base
        for divisor in divisors
        for base in HyperTerm.read(divisor, region).sides()[0].powers
        if arranger.is_light(base) and not is_nonzero(base, region)
    }
    kept = arranger.restored(arranger.light(term)).sides()[1].powers
    if not doubtful <= kept.keys():
        return None
    if nonzero is not None:
        solved = (HyperTerm.read(substitute(divisor, symbols.solved), region) for divisor in divisors)
        heavy = {base for x in solved for base in x.sides()[0].powers if not arranger.is_light(base)}
        heavy -= {Polynomial.of(tree.name(name)) for name, part in symbols.parts.items() if part in nonzero}
        if any(base not in term.sides()[1].powers and not arranger.is_power(base) for base in heavy):
            return None
    return arranger.shortest(term)


def _divides(node: Expr) -> bool:
    return node.op == "div" or (node.op == "pow" and node.args[1].value < 0)


class _Symbols:
    """Writes a formula as a rational function of names.

    Attributes:
        exponents: for each name that stands for a power of the ratio, its exponent.
        parts: for each other new name, what it stands for.
        solved: one parameter in terms of the ratio, if there is one that the ratio determines.
    """

    def __init__(self, ratio: Expr | None, region: Region, is_one: bool) -> None:
        self.ratio, self.region, self.is_one = ratio, region, is_one
        self.exponents: dict[str, Polynomial] = {}
        self.parts: dict[str, Expr] = {}
        self.solved = {} if ratio is None else self._solved(ratio)

    def _solved(self, ratio: Expr) -> dict[str, Expr]:
        region = self.region
        above, below = (side.expanded() for side in HyperTerm.read(ratio, region).sides())
        equation = above - below * Polynomial.of(tree.name(RATIO))
        for name in sorted(ratio.names - region.whole, reverse=True):
            if len(linear := equation.coefficients(name) or []) == 2:
                slope = HyperTerm.read(substitute(linear[1].expr, {RATIO: ratio}), region)
                if _is_never_zero(slope, region):
                    value = annotations.written_out(write(-HyperTerm.of(linear[0]) / HyperTerm.of(linear[1]), region))
                    return {name: substitute(value, {RATIO: ONE}) if self.is_one else value}
        return {}

    def rational(self, expr: Expr) -> Expr:
        op, args = expr.op, expr.args
        if op in ("num", "name"):
            return expr
        if annotations.is_kind(expr, annotations.GROUP):
            return self.rational(args[0])
        if op in _ARITHMETIC or (op == "pow" and args[1].op == "num" and args[1].value.denominator == 1):
            return expr.with_args(map(self.rational, args))
        if op == "pow" and self.ratio is not None and args[0] in (self.ratio, _inverse(self.ratio)):
            exponent = Polynomial.of(args[1]) * (1 if args[0] == self.ratio else -1)
            if exponent.content.denominator == 1 and all(map(self.region.is_whole, exponent.atoms)):
                return ONE if self.is_one else self._power(self.ratio, exponent)
        name = next((name for name, part in self.parts.items() if part == expr), f"#part {len(self.parts)}")
        self.parts[name] = expr
        return tree.name(name)

    def _power(self, ratio: Expr, exponent: Polynomial) -> Expr:
        factors = []
        for monomial, count in exponent.terms.items():
            unit = Polynomial({monomial: 1})
            if monomial:
                self.exponents[f"#power {unit}"] = unit
            factors.append(tree.power(tree.name(f"#power {unit}") if monomial else ratio, tree.num(count)))
        return tree.mul(*factors)
