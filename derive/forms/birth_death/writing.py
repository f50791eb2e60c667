"""Terms as a paper writes them: positive factors, like powers together, and binomial coefficients.

Nothing here changes a value: the region only chooses among ways to write it, and a factor is turned with its sign.
"""

from collections.abc import Iterable
from fractions import Fraction
from itertools import permutations

from derive.algebra import annotations
from derive.algebra.hypergeometric import MINUS, NOUGHT, ONE, HyperTerm, common, factorial
from derive.algebra.polynomial import Polynomial, order
from derive.language import tree
from derive.language.tree import Expr, has_minus
from derive.logic import Region, at_most, compared
from derive.logic.signs.expressions import sign

Terms = list[HyperTerm]  # a sum of terms
Value = Terms | Expr  # an expression where it may be infinite or undefined, which the algebra must not touch


def infinity(side: int) -> Expr:
    return tree.INF if side > 0 else tree.neg(tree.INF)


def has_infinity(expr: Expr) -> bool:
    """Whether inf is in an expression, other than as the end of a sum."""
    return expr == tree.INF or any(map(has_infinity, expr.args[:1] if expr.op in tree.BINDERS else expr.args))


def write(term: HyperTerm, region: Region) -> Expr:
    runs = {
        b: e
        for b, e in term.powers.items()
        if (a := b.as_atom) is not None and annotations.is_kind(a, annotations.POCHHAMMER)
    }
    if not runs:
        return _fraction(term, region)
    short = full = term.without(HyperTerm(1, runs))
    for base, exponent in runs.items():
        start, step, count = map(Polynomial.of, base.atoms[0].args)
        falls = (sign(step, region, strictly=False) or step.ordered[0][1]) < 0
        step = -step if falls else step
        function = tree.node("falling" if falls else "rising", _over(start, step, region), count.expr)
        run = HyperTerm.of(step) ** count * HyperTerm.atom(function)
        short *= run**exponent
        if step.number is None:  # the step may be 0, as the failure rate of a cold spare is
            flat = tree.power(start.expr, count.expr)
            run = HyperTerm.atom(tree.choice(compared("ne", step), _fraction(run, region), flat))
        full *= run**exponent
    return annotations.shown(_fraction(short, region), _fraction(full, region))


def _over(above: Polynomial, below: Polynomial, region: Region) -> Expr:
    """above/below, term by term: `N*lambda/alpha + S`."""
    parts = [HyperTerm.of(Polynomial({m: c})) / HyperTerm.of(below) for m, c in above.ordered]
    even = [part for part in parts if not part.sides()[1].powers]
    rest = sum((part for part in parts if part.sides()[1].powers), HyperTerm(0))
    return tree.add(_fraction(rest, region), sum((part.expanded() for part in even), NOUGHT).expr)


def polynomial(value: Polynomial, region: Region) -> Expr:
    """Gathered by parameters: `N*lambda + (S - n)*alpha`."""
    groups = value.collected(lambda atom: not region.is_whole(atom))
    if len(groups) in (1, len(value.terms)):
        return value.expr
    terms = []
    for monomial, coefficient in sorted(groups.items(), key=lambda group: (not group[0], len(group[1].terms))):
        outer = Polynomial({monomial: 1})
        if len(coefficient.terms) == 1 or not monomial:
            terms.append((outer * coefficient).expr)
        elif all(c < 0 for c in coefficient.terms.values()):
            terms.append(tree.neg(tree.mul((-coefficient).expr, outer.expr)))
        else:
            terms.append(tree.mul(coefficient.expr, outer.expr))
    return tree.add(*sorted(terms, key=has_minus))


def _oriented(term: HyperTerm, region: Region) -> HyperTerm:
    """With each difference the way round in which it is positive, or else so that no power of -1 is left."""

    def turned(base: Polynomial) -> HyperTerm:
        exponent = term.powers[base]
        powers = {-b if b == base else b: e for b, e in term.powers.items()}
        return HyperTerm(term.scale, {**powers, MINUS: powers.get(MINUS, NOUGHT) + exponent})

    unknown = []
    for base in list(term.powers):
        if len({c > 0 for c in base.terms.values()}) > 1 and -base not in term.powers:
            known = sign(base, region, strictly=False)
            if known < 0:
                term = turned(base)
            elif not known:
                unknown.append(base)
    for base in unknown:
        other = turned(base)
        if (MINUS in other.powers, other.scale < 0) < (MINUS in term.powers, term.scale < 0):
            term = other
    return term


def shifted_binomials(term: HyperTerm, region: Region) -> HyperTerm:
    """(N - n) N!/((N - n)! n!) as N binomial(N - 1, n), where N > n."""
    for argument, count in term.factorials().items():
        linear, lower = HyperTerm.of(argument), argument - 1
        if count == -1 and linear.powers and all(term.powers.get(base) == 1 for base in linear.powers):
            tops = [top for top, up in term.factorials().items() if up == 1 and top - argument in term.factorials()]
            if tops and region.implies(at_most(0, lower)):
                bottom = tops[0] - argument
                old = linear * factorial(tops[0]).without(factorial(argument)).without(factorial(bottom))
                return (
                    term.without(old)
                    * HyperTerm.of(tops[0])
                    * HyperTerm.atom(tree.node("binomial", (tops[0] - 1).expr, bottom.expr))
                )
    return term


def _binomials(term: HyperTerm) -> HyperTerm:
    found = term.factorials()
    for top, bottom, rest in permutations(found, 3):
        side = 1 if found[top] > 0 else -1
        if top == bottom + rest and found[bottom] * side < 0 and found[rest] * side < 0:
            lower = min(bottom, rest, key=lambda p: (p.expr.size, p.names <= top.names, order(p.expr)))
            three = (factorial(top) / factorial(bottom)).without(factorial(rest))
            coefficient = HyperTerm.atom(tree.node("binomial", top.expr, lower.expr))
            if len(three.powers) == 3:
                return _binomials(term.without(three**side).without(coefficient**-side))
    return term


def _rank(factor: Expr, region: Region) -> float:
    inner = factor.args[0] if annotations.is_kind(factor, annotations.GROUP) else factor
    if inner.op == "call":
        is_weight = inner.name == annotations.SHOWN and inner.args[0].op == "call"
        return 1 if is_weight or inner.name == annotations.NAMED + "W" else 7
    if inner.op in ("name", "add") and inner.names <= region.whole:
        return 1.5 if inner.op == "name" else 1.75
    ranks = {"num": 0, "name": 2, "index": 2, "binomial": 3, "factorial": 3, "add": 4, "pow": 5, "sum": 8}
    is_power_of_a_name = inner.op == "pow" and inner.args[1].op == "num" and inner.args[0].op == "name"
    return ranks["name"] if is_power_of_a_name else ranks.get(inner.op, 6)


def _fraction(term: HyperTerm, region: Region) -> Expr:
    if not term.powers:
        return tree.num(term.scale)
    term = _oriented(_binomials(term), region)
    scale = term.scale
    plain: dict[Polynomial, int] = {}
    groups: dict[Polynomial, list[tuple[Polynomial, int, Fraction]]] = {}
    for base, exponent in sorted(term.powers.items(), key=lambda power: order(power[0].expr)):
        moving = exponent - exponent.offset
        if not moving and -3 <= exponent.offset <= 3 and base.number is None:
            plain[base] = int(exponent.offset)
            continue
        side = _side(exponent, region)
        if moving:
            side = -side if moving * -side in groups else side
            groups.setdefault(moving * side, []).append((base, side, Fraction(exponent.offset * side)))
        else:
            groups.setdefault(exponent * side, []).append((base, side, Fraction(0)))
    sides: dict[int, list[Expr]] = {1: [], -1: []}
    for exponent, members in groups.items():
        offsets = [offset for base, _, offset in members if base != MINUS] or [Fraction(0)]
        shared = min(offsets, key=lambda x: (-offsets.count(x), abs(x)))
        if len(members) == 1 and (members[0][0].number or 0) > 1 and exponent.number is None:  # 2 2^(n - 1) is 2^n
            shared = _absorbing(scale ** members[0][1], int(members[0][0].offset), shared)
        inner = HyperTerm(1, {base: ONE * side for base, side, _ in members})
        for base, side, offset in members:
            if base.number is not None:
                scale *= Fraction(base.number) ** int((offset - shared) * side)
            elif offset != shared:
                plain[base] = int((offset - shared) * side)
        side = -1 if all(side < 0 for _, side, _ in members) else 1
        counts = {base: int(e.offset) * side for base, e in inner.powers.items()}
        base_tree = _quotient(inner.scale**side, counts, {1: [], -1: []}, region)
        sides[side].append(tree.power(base_tree, (exponent + shared).expr))
    return _quotient(scale, plain, sides, region)


def _absorbing(scale: Fraction, base: int, offset: Fraction) -> Fraction:
    """The constant in the exponent of a number, nearer to 0 as far as the scale has that number as a factor."""
    while offset < 0 and scale.numerator % base == 0:
        scale, offset = scale / base, offset + 1
    while offset > 0 and scale.denominator % base == 0:
        scale, offset = scale * base, offset - 1
    return offset


def _side(exponent: Polynomial, region: Region) -> int:
    """1 for an exponent that belongs above the line, and -1 for one whose negative belongs below it."""
    moving = exponent - exponent.offset or exponent
    if len({c > 0 for c in moving.terms.values()}) > 1 and (known := sign(exponent, region, strictly=False)):
        return known
    return 1 if moving.ordered[0][1] > 0 else -1


def _quotient(scale: Fraction, plain: dict[Polynomial, int], sides: dict[int, list[Expr]], region: Region) -> Expr:
    for base, count in plain.items():
        atom = base.as_atom
        if atom is not None and atom.op == "exp" and count < 0:
            sides[1].append(tree.power(tree.node("exp", tree.neg(atom.args[0])), tree.num(-count)))
        else:
            sides[1 if count > 0 else -1].append(tree.power(polynomial(base, region), tree.num(abs(count))))
    above, below = (
        tree.mul(tree.num(abs(number)), *sorted(sides[side], key=lambda x: _rank(x, region)))
        for number, side in ((scale.numerator, 1), (scale.denominator, -1))
    )
    if above.op == "num" and below.op == "num":  # a long number is a factor of its own, and not part of the scale
        return tree.num(above.value / below.value * (1 if scale > 0 else -1))
    return tree.div(above, below) if scale > 0 else tree.neg(tree.div(above, below))


def size(terms: Iterable[HyperTerm], region: Region) -> int:
    return sum(annotations.length(write(term, region)) + 1 for term in terms)


def gathered(terms: Iterable[HyperTerm], region: Region) -> Terms:
    """With the terms that differ by a rational factor added up, where that is about as short."""
    groups: list[Terms] = []
    for term in filter(None, terms):
        group = next((group for group in groups if (term / group[0]).is_rational), None)
        if group is None:
            groups.append([term])
        else:
            group.append(term)
    result: Terms = []
    for group in groups:
        if len(group) > 1:
            together = sum((term / group[0] for term in group), HyperTerm(0)) * group[0]
            group = [together] if size([together], region) <= size(group, region) + 4 else group
        result += filter(None, group)
    return result


def write_sum(terms: Terms, region: Region) -> Expr:
    """A sum, with the factor that its terms share in front where that is shorter."""
    written = [write(term, region) for term in terms]
    if terms and has_minus(written[0]):
        written.sort(key=has_minus)
    whole = tree.add(*written)
    if len(terms) < 2:
        return whole
    shared = HyperTerm(1, {b: e for b, e in common(terms).powers.items() if all(b in term.powers for term in terms)})
    if len(terms) == 2 and terms[0].is_rational and not terms[1].is_rational and terms[0] not in (1, -1):
        share = write(terms[1] / terms[0], region)
        if has_minus(share) and annotations.length(share) <= annotations.length(write(terms[1], region)):
            return tree.mul(
                write(terms[0], region), annotations.annotated(annotations.GROUP, tree.add(tree.ONE, share))
            )  # rho (1 - B)
    shared = -shared if has_minus(write(shared, region)) else shared
    rest = sorted((write(term.without(shared), region) for term in terms), key=has_minus)
    factored = write(shared * HyperTerm.atom(tree.add(*rest)), region)
    return factored if shared.powers and annotations.length(factored) <= annotations.length(whole) + 1 else whole


def as_term(terms: Terms, region: Region, hint: str = "", longer_than: int = 0) -> HyperTerm:
    """A sum as one factor. It is a named part if there is a `hint`, unless it is one short term."""
    if not terms:
        return HyperTerm(0)
    expr = write_sum(terms, region)
    if len(terms) == 1 and (not hint or annotations.length(expr) <= longer_than):
        return terms[0]
    return HyperTerm.atom(annotations.named(hint, expr) if hint else expr)
