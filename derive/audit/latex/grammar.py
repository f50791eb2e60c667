"""Rows of atoms as trees: terms, factors, powers, and how far a slash, a sum and a product reach.

A sum or a product takes in the factors after it, up to the next + or -. A slash divides by one factor. Where a reader
could put the end elsewhere and get another value, the formula is refused.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import reduce

from derive import limits
from derive.audit.latex import clauses, dots, matrices, meanings, operators, ranges
from derive.audit.latex.atoms import (
    BUILT,
    FENCE,
    FUNCTIONS,
    LETTER,
    NUMBER,
    RELATIONS,
    SIGN,
    Atom,
    Row,
    has_sign,
    lone_letter,
    split,
    written,
)
from derive.audit.latex.clauses import Clause
from derive.audit.latex.context import Context, Meaning
from derive.audit.latex.patterns import Shape
from derive.audit.latex.refusals import Unknown, two_readings, unknown
from derive.audit.latex.tokens import DOTS, GAP
from derive.audit.latex.vocabulary import UNDEFINED, Vocabulary
from derive.errors import InputError, excerpt
from derive.language import numbers, parser, tree
from derive.language.tree import INF, ONE, TRUE, ZERO, Expr

COMPARISONS = {"=": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_FENCES = {"\\lvert": "abs", "\\lfloor": "floor", "\\lceil": "ceil"}
_BRACKETS = "write brackets"

Factors = list[Expr | None]  # None stands for dots


class Grammar(Context):
    """`definitions` gives the meanings that a paper's own equations give a symbol."""

    def __init__(
        self, vocabulary: Vocabulary, definitions: Callable[[Context, Shape], list[Meaning]] | None = None
    ) -> None:
        super().__init__(vocabulary)
        self.definitions = definitions
        self._values: dict[object, Expr | Unknown] = {}

    def defined(self, shape: Shape) -> list[Meaning]:
        return self.definitions(self, shape) if self.definitions else []

    def value(self, row: Row) -> Expr:
        key = row, tuple(self.bound.items()), self.reals, self.is_inside
        if key not in self._values:
            limits.checkpoint(0)
            try:
                self._values[key] = parser.shallow(self._sum(_gathered(row)))
            except Unknown as error:
                self._values[key] = error
        if isinstance(found := self._values[key], Unknown):
            raise Unknown(found.cause, found.hint)
        return found

    def condition(self, row: Row) -> Expr:
        if len(parts := split(row, "or")) > 1:
            return tree.disjunction(*map(self.condition, parts))
        if len(parts := split(row, "and", ",", ";")) > 1:
            return tree.conjunction(*map(self.condition, parts))
        if row and row[0].is_sign("not"):
            return tree.node("not", self.condition(row[1:]))
        if (inner := meanings.unbraced(row)) is not row:
            return self.condition(inner)
        clause = Clause(row)
        if not clause.relations:
            return self.value(row)
        if clause.relations == ["\\in"]:
            return tree.conjunction(*ranges.conditions_of(self, [clause]))
        return self.chain(clause.members, clause.relations)

    def chain(self, members: Sequence[Row], relations: Sequence[str]) -> Expr:
        for relation in relations:
            if relation not in COMPARISONS:
                raise InputError(f"a condition with {relation.replace('~=', 'an approximation')} is not read")
        sides = [self.value(member) for member in members]
        return tree.conjunction(*(tree.node(COMPARISONS[r], a, b) for r, a, b in zip(relations, sides, sides[1:])))

    def _sum(self, row: Row) -> Expr:
        if not row:
            raise InputError("a value is missing")
        at = [k for k, atom in enumerate(row) if atom.is_sign("if", "else")]
        if len(at) > 1 and row[at[0]].text == "if" and row[at[1]].text == "else":
            test = row[at[0] + 1 : at[1] - 1 if row[at[1] - 1].is_sign(",") else at[1]]
            return tree.node("if", self.condition(test), self.value(row[: at[0]]), self.value(row[at[1] + 1 :]))
        if len(parts := split(row, "\\bmod")) > 1:
            sides = [self._factors(part) for part in parts if not has_sign(part, ("+", "-"))]
            if [len(side) for side in sides] != [1, 1] or len(parts) > 2:
                raise InputError(f"it is not clear how far the \\bmod in {_shown(row)} reaches", _BRACKETS)
            return tree.node("mod", *map(self._product, sides))
        signs = ["+", *(atom.text for atom in row if atom.is_sign("+", "-"))]
        terms: Factors = []
        with ExitStack() as indices:
            open_sums: set[str] = set()
            moving: set[str] = set()  # the variables of its limits
            for position, (sign, part) in enumerate(zip(signs, split(row, "+", "-"))):
                if not part and not position:
                    continue
                if written(part) == DOTS:
                    around = signs[max(position - 1, 0) : position + 2]
                    if "-" in around[1:] and around != ["-"] * 3:
                        raise InputError("dots among signs that change are not read", "write it with \\sum")
                    terms.append(None)
                    continue
                term = self._product(self._factors(part))
                terms.append(tree.neg(term) if sign == "-" else term)
                for name in open_sums & self.vocabulary.free_names(term):
                    raise self._open_ended(row, name)
                for name in moving & term.names if not has_sign(part, ("\\lim",)) else ():
                    raise self._open_ended(row, name)
                moving |= {lone_letter((atom.sub or ())[:1]) for atom in part if atom.is_sign("\\lim")}
                for letter in self._indices_of(part):
                    open_sums.add(indices.enter_context(self.binding(letter)))
        found = dots.filled_in(self, "sum", terms)
        whole = Expr("add", tuple(found)) if len(found) > 1 else found[0]
        for letter in (lone_letter((atom.sub or ())[:1]) for atom in row if atom.is_sign("|")):
            if letter in whole.names:
                raise two_readings(written(row), f"the bar sets every {letter}", "only those next to it", _BRACKETS)
        return whole

    def _indices_of(self, term: Row) -> list[str]:
        """Those of its sums and products that a later term could mean."""
        letters = [lone_letter(split(a.sub or (), "=")[0]) for a in term if a.is_sign("\\sum", "\\prod")]
        return [x for x in letters if x and (x not in self.vocabulary.names or x in self.vocabulary.variables)]

    @staticmethod
    def _open_ended(row: Row, index: str) -> InputError:
        readings = f"the later term with {index} is under the sign", f"it is outside, with another {index}"
        return two_readings(written(row), *readings, _BRACKETS)

    def _product(self, factors: Factors) -> Expr:
        """Where an indicator is 0, the other factors need have no value."""
        found = dots.filled_in(self, "prod", factors)
        tests = [factor for factor in found if factor.op in tree.CONDITIONS]
        if tests and len(found) > 1:
            return tree.node("if", tree.conjunction(*tests), tree.mul(*(x for x in found if x not in tests)), ZERO)
        return Expr("mul", tuple(found)) if len(found) > 1 else found[0]

    def _factors(self, row: Row) -> Factors:
        if not row or row[0].is_sign("\\cdot", "*", "/") or row[-1].is_sign("\\cdot", "*", "/"):
            raise InputError(f"a sign{f' of {_shown(row)}' if row else ''} lacks its operand")
        if (grouped := self._between_dots(row)) is not None:
            return grouped
        factors: Factors = []
        at = 0
        while at < len(row):
            atom, rest = row[at], row[at + 1 :]
            if atom.is_sign("\\cdot", "*") and atom.is_bare and not rest[0].is_sign("\\cdot", "*", "/"):
                at += 1
            elif atom.is_sign(DOTS):
                factors.append(None)
                at += 1
            elif atom.is_sign("/"):
                return [self._quotient(row, self._product(factors), rest)]
            elif atom.is_sign("\\sum", "\\prod"):
                return [*factors, *self._over_an_index(atom, rest)]
            elif atom.is_sign("\\lim") and len(ends := split(atom.sub or (), "\\to")) == 2:
                return [
                    *factors,
                    operators.limit(self.vocabulary, self._product(self._factors(rest)), *map(self.value, ends)),
                ]
            elif (by := _differential_operator(atom)) is not None:
                bar = rest[-1:] if has_sign(rest[-1:], ("|",)) else ()
                found = self._one_factor(row[at:], rest[: len(rest) - len(bar)])
                found = operators.derivative(self.vocabulary, found, self.value(by))
                return [*factors, self._evaluated(found, *bar) if bar else found]
            elif atom.is_sign(*FUNCTIONS) and not (rest and rest[0].is_fence("(", "[", "\\{")):
                return [*factors, self._function(atom, [self._one_factor(row[at:], rest)])]
            else:
                _require_apart(row[at - 1 : at] if at else (), row[at:])
                factor, at = self._factor(row, at)
                factors.append(factor)
        return factors

    def _between_dots(self, row: Row) -> Factors | None:
        """In μ · 2μ ··· nμ, the signs show what the factors are."""
        if not has_sign(row, (DOTS,)) or not has_sign(row, ("\\cdot",)) or has_sign(row, ("/", "\\sum", "\\prod")):
            return None
        factors: Factors = []
        for stretch in split(row, DOTS):
            factors += [None, *(self._product(self._factors(part)) for part in split(stretch, "\\cdot") if part)]
        with suppress(InputError):
            return [*dots.filled_in(self, "prod", factors[1:])]
        return None

    def _one_factor(self, whole: Row, rest: Row) -> Expr:
        first, *others = self._factors(rest)
        if others or first is None or has_sign(rest, ("/",)):
            raise two_readings(written(whole), "it takes the first factor", "it takes them all", _BRACKETS)
        return first

    def _quotient(self, whole: Row, above: Expr, rest: Row) -> Expr:
        parts = split(rest, "/")
        if len(parts) > 1:
            raise two_readings(written(whole), "(a/b)/c", "a/(b/c)", "write \\frac")
        below = self._factors(rest)
        first, others = below[0], below[1:]
        if first is not None and rest[0].is_sign("\\sum") and first.args[0].op == "mul":
            *body, last = first.args[0].args
            if first.name not in last.names:
                first, others = first.with_args((tree.mul(*body), *first.args[1:])), [last]
        if first is None or None in others:
            raise InputError(f"it is not clear how far the slash in {_shown(whole)} reaches", _BRACKETS)
        if others:
            more = self._product(others)
            readings = tree.mul(tree.node("div", above, first), more), tree.node("div", above, tree.mul(first, more))
            raise two_readings(written(whole), *readings, "write brackets, or \\frac")
        return tree.node("div", above, first)

    def _over_an_index(self, sign: Atom, rest: Row) -> list[Expr]:
        """A sum or a product, and the factors after it that are outside."""
        words, op = self.vocabulary, sign.text[1:]
        letter, low, high = ranges.limits_of_a_sum(self, sign)
        if not letter:
            free = words.free_names(self._product(self._factors(rest))) & words.variables.keys() - self.bound.keys()
            letter = min(free) if len(free) == 1 else ""
        if letter in words.notation.scope.ranges:
            low, high = low or words.notation.scope.ranges[letter][0], high or words.notation.scope.ranges[letter][1]
        if not letter or low is None:
            raise InputError(f"{written((sign,))} does not say over what it runs", "write it as in \\sum_{k=0}^{n}")
        if high in (tree.ZERO, ONE) and low.op == "name":
            hint = "write the lower limit below"
            raise two_readings(written((sign,)), "it has no terms", "it runs downwards", hint)
        with self.binding(letter) as index:
            factors = dots.filled_in(self, "prod", self._factors(rest))

        def whole(body: Sequence[Expr]) -> Expr:
            return Expr(op, (self._product([*body]), low, high or INF), index)

        if op == "sum":
            return [whole(factors)]
        if (
            has_sign(rest, ("/",))
            and factors[0].op == "div"
            and index not in words.in_the_state(factors[0].args[1]).names
        ):
            above, below = factors[0].args
            raise two_readings(written((sign, *rest)), whole(factors), tree.div(whole([above]), below), _BRACKETS)
        inside = [k for k, factor in enumerate(factors) if index in words.free_names(words.in_the_state(factor))]
        end = max(inside, default=0) + 1
        if all(words.is_measured(factor) or factor.op == op for factor in factors[end:]):
            return [whole(factors[:end]), *factors[end:]]
        outside = tree.mul(whole(factors[:end]), *factors[end:])
        raise two_readings(written((sign, *rest)), whole(factors), outside, _BRACKETS)

    def _factor(self, row: Row, at: int) -> tuple[Expr, int]:
        """One factor with its power and its factorial, and where it ends."""
        atom, fence = row[at], row[at + 1] if at + 1 < len(row) and row[at + 1].kind == FENCE else None
        if atom.is_symbol:
            found = meanings.symbol(self, row, at)
            expr = self._raised(found.expr, found.power, row[at : at + found.length], is_symbol=True)
            at += found.length
        elif atom.is_sign(*FUNCTIONS) and fence is not None and fence.sub is None and not fence.primes:
            has_more = fence.sup is not None or has_sign(row[at + 2 : at + 3], ("!",))
            if has_more and atom.text not in ("\\min", "\\max"):
                raise two_readings(
                    written(row[at : at + 3]), "a power or a factorial of the function", "of its argument", _BRACKETS
                )
            expr = self._function(atom, [self.value(part) for part in split(fence.args[0], ",")])
            expr, at = self._raised(expr, fence.sup, (atom, fence)), at + 2
        elif atom.kind == NUMBER and atom.text == "1" and (atom.sub or (fence and _is_an_event(atom, fence))):
            event = meanings.unbraced(atom.sub) if atom.sub else row[at + 1].args[0]
            last = atom if atom.sub else row[at + 1]
            expr, at = self._raised(self.condition(event), last.sup, (last,)), at + (1 if atom.sub else 2)
        else:
            expr, at = self._raised(self._primary(atom), atom.sup, (atom,)), at + 1
        if at < len(row) and row[at].is_sign("!") and row[at].sub is None:
            if self.vocabulary.is_measured(expr):
                raise InputError(f"{_shown(row[: at + 1])} has the factorial of a measure", "write \\ne for !=")
            expr, at = self._raised(tree.node("factorial", expr), row[at].sup, row[at : at + 1]), at + 1
        if at < len(row) and row[at].is_sign("|"):
            expr, at = self._evaluated(expr, row[at]), at + 1
        return expr, at

    def _evaluated(self, expr: Expr, bar: Atom) -> Expr:
        pair = split(bar.sub or (), "=")
        if len(pair) != 2 or bar.sup:
            raise _unexpected(bar)
        return operators.evaluated(self.vocabulary, expr, *map(self.value, pair))

    def _function(self, sign: Atom, args: list[Expr]) -> Expr:
        name = sign.text[1:].replace("ln", "log")
        if sign.sup is not None or sign.primes or (sign.sub is not None and name != "log"):
            raise InputError(f"{written((sign,))} is not read")
        expr = parser.call(name, tuple(args))
        if sign.sub is None or written(sign.sub) == "e":
            return expr
        return tree.div(expr, tree.node("log", self.value(sign.sub)))

    def _primary(self, atom: Atom) -> Expr:
        if atom.text == "\\int" and atom.kind == BUILT:
            return self._integral(atom)
        if atom.sub is not None or atom.primes or atom.marks or (atom.kind == SIGN and atom.text != "\\infty"):
            raise _unexpected(atom)
        if atom.kind == SIGN:
            return INF
        if atom.kind == NUMBER:
            return tree.num(numbers.literal(atom.text))
        if (column := self._binomial(atom)) is not None:
            return column
        if atom.text == "\\cases":
            return list(self.cases_so_far(atom))[-1]
        if atom.text == "\\frac" and (slope := _derivative(atom)) is not None:
            return operators.derivative(self.vocabulary, *map(self.value, slope))
        if atom.kind != FENCE and atom.text not in ("\\frac", "\\binom", "\\sqrt"):
            raise _unexpected(atom)
        args = [self.value(arg) for arg in atom.args]
        if atom.text == "\\sqrt":
            return tree.node("sqrt", *args) if len(args) == 1 else tree.node("pow", args[0], tree.div(ONE, args[1]))
        if atom.kind == BUILT:
            return tree.node("div" if atom.text == "\\frac" else "binomial", *args)
        if atom.text == "[" and args[0].op == "div" and all(map(self.is_whole, args[0].args)) and atom.sup is None:
            raise two_readings(written((atom,)), args[0], tree.node("floor", *args), "write ( ) or \\lfloor \\rfloor")
        return tree.node(_FENCES[atom.text], *args) if atom.text in _FENCES else args[0]

    def _binomial(self, atom: Atom) -> Expr | None:
        """Two whole numbers, one above the other, in round brackets."""
        lines = matrices.cells((replace(atom, sup=None),)) if atom.is_fence("(") else None
        if lines is None or list(map(len, lines)) != [1, 1]:
            return None
        pair = [self.value(line[0]) for line in lines]
        return tree.node("binomial", *pair) if all(map(self.is_whole, pair)) else None

    def _raised(self, base: Expr, power: Row | None, whole: Row, is_symbol: bool = False) -> Expr:
        if power is None:
            return base
        first, text = power[0], written(whole)
        if written(power) == "+" and not is_symbol:
            return tree.node("max", base, ZERO)
        if len(power) == 1 and (mark := first.text[1:] if first.kind == BUILT else "".join(first.marks[-1:])) in (
            "bar",
            "underline",
        ):
            length = first.args[0] if first.kind == BUILT else (replace(first, marks=first.marks[:-1]),)
            return tree.node("rising" if mark == "bar" else "falling", base, self.value(length))
        is_measure = is_symbol and self.vocabulary.is_measured(base)
        if len(power) == 1 and first.is_fence("(") and first.is_bare:
            is_lone = len(first.args[0]) == 1 and not first.args[0][0].args
            if is_measure or (is_lone and base.op != "num"):
                refusal = two_readings(text, "a power", "a symbol of its own, such as a moment or a derivative", "")
                raise Unknown(refusal.cause, "write a power without brackets, or give the symbol in 'symbols'")
        exponent = self.known(power) if not first.is_sign("*") else None
        is_a_label = (exponent is None and len(power) == 1) or (is_measure and exponent in (ZERO, ONE))
        if is_symbol and (is_a_label or first.is_sign("*")):
            raise unknown(text)
        return tree.node("pow", base, self.value(power))

    def cases_so_far(self, atom: Atom) -> Iterator[Expr]:
        """With one more case each time. The first that applies counts; if none does, it has no value."""
        found: list[tuple[Expr, Expr]] = []
        for value, conditions in clauses.cases(atom):
            if found and found[-1][0] == TRUE:
                raise InputError("a case comes after 'otherwise'")
            is_the_rest = len(conditions) == 1 and conditions[0].word == "otherwise" and not conditions[0].row
            test = TRUE if is_the_rest else tree.conjunction(*ranges.conditions_of(self, conditions))
            found.append((test, self.value(value)))
            yield reduce(lambda rest, case: tree.choice(case[0], case[1], rest), reversed(found), UNDEFINED)

    def _integral(self, atom: Atom) -> Expr:
        body, variable, low, high = atom.args
        if not low or not high:
            raise InputError("an integral lacks its limits")
        ends = self.value(low), self.value(high)
        with self.binding(lone_letter(variable), is_real=True) as name:
            return operators.integral(self, self.value(body), name, *ends)


def _shown(row: Row) -> str:
    return f"'{excerpt(written(row))}'"


def _unexpected(atom: Atom) -> InputError:
    if atom.text in ("\\matrix", "\\array"):
        return InputError("a matrix is read only as the whole right side of an equation")
    return InputError(f"unexpected {_shown((atom,)).replace(' ', '')}")


def _is_an_event(one: Atom, fence: Atom) -> bool:
    return fence.is_fence("(", "[", "\\{") and (bool(one.marks) or has_sign(fence.args[0], RELATIONS))


def _require_apart(before: Row, rest: Row) -> None:
    """Refuse what may be the number of the equation, a mixed number, or a subscript that was lost."""
    is_a_number = rest[0].is_fence("(") and rest[0].is_bare and [own.kind for own in rest[0].args[0]] == [NUMBER]
    if before and len(rest) == 1 and is_a_number and rest[0].spaced:
        raise two_readings(written(rest), "a factor", "the number of the equation", "write \\cdot, or \\tag")
    if not before or not before[0].is_bare:
        return
    last, atom = before[0], rest[0]
    is_fraction = atom.text == "\\frac" and all(len(arg) == 1 and arg[0].kind == NUMBER for arg in atom.args)
    if last.kind == NUMBER and is_fraction and atom.sup is None:
        raise two_readings(written((last, atom)), "a mixed number", "a product", "write + or \\cdot")
    if last.kind == LETTER and atom.kind == NUMBER and atom.is_bare and not (rest[1:] and rest[1].is_sign("!")):
        raise two_readings(written((last, atom)), "a product", "a subscript", "write \\cdot, or _")


def _is_d(atom: Atom) -> bool:
    return (atom.kind == LETTER and atom.text == "d" and atom.sub is None and not atom.marks) or atom.is_sign(
        "\\partial"
    )


def _derivative(fraction: Atom) -> tuple[Row, Row] | None:
    """x and t, for dx/dt."""
    above, below = fraction.args
    if not above or len(below) != 2 or not _is_d(above[0]) or not _is_d(below[0]) or not below[1].is_symbol:
        return None
    if not above[0].is_bare or below[1].sup is not None:
        raise InputError(f"the higher derivative {_shown((fraction,))} is not read")
    if has_sign(above, ("+", "-")):
        return None
    return above[1:], below[1:]


def _differential_operator(atom: Atom) -> Row | None:
    """t, for d/dt."""
    found = _derivative(atom) if atom.text == "\\frac" and atom.is_bare else None
    return found[1] if found is not None and not found[0] else None


def _gathered(row: Row) -> Row:
    """With each integral, and each derivative that is written with a slash, as one atom."""
    row = tuple(atom for atom in row if not atom.is_sign(GAP))
    for at in reversed(range(len(row))):
        if row[at].is_sign("\\int"):
            end = next((k for k in range(at + 1, len(row) - 1) if _is_d(row[k]) and lone_letter(row[k + 1 : k + 2])), 0)
            if not end:
                raise InputError(f"the integral in {_shown(row)} has no dt or the like")
            args = (
                row[at + 1 : end] or (Atom(NUMBER, "1"),),
                row[end + 1 : end + 2],
                row[at].sub or (),
                row[at].sup or (),
            )
            return _gathered((*row[:at], Atom(BUILT, "\\int", args), *row[end + 2 :]))
        if row[at].is_sign("/") and written(row[at + 1 : at + 3]) in ("dt", "\\partial t"):
            start = next((k for k in reversed(range(at)) if _is_d(row[k])), None)
            if start is not None and not has_sign(row[start:at], ("+", "-")):
                fraction = Atom(BUILT, "\\frac", (row[start:at], row[at + 1 : at + 3]))
                return _gathered((*row[:start], fraction, *row[at + 3 :]))
    return row
