"""Expressions as LaTeX mathematics, with the fewest brackets.

A formula is printed as a run of chunks, between which a line may be broken. Brackets have fixed sizes for that
reason: unlike \\left and \\right, they need not close on the line on which they open.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from derive.language.laws import FAMILIES
from derive.language.numbers import decimal_text, integer_text
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import (
    COMPARISONS,
    CONDITIONS,
    FALSE,
    INF,
    LAW_MEASURES,
    ONE,
    RANDOM_TIMES,
    ROOT_SUMS,
    WAVES,
    ZERO,
    Expr,
    mul,
    neg,
)
from derive.model.definition import Definition
from derive.model.laws import bound
from derive.report import tex
from derive.report.notation import Notation, spelt, subscripted, symbol

__all__ = ["PART", "Chunk", "Printed", "Printer", "branches", "decimal", "symbol", "to_latex"]

# How tightly a formula holds together. _OPEN ends in a sum or a slash, which would take in a further factor.
_IF, _OR, _AND, _COMPARE, _MOD, _ADD, _OPEN, _MUL, _POWER, _ATOM = range(10)
_FLAT, _NESTED, _TALL, _STACKED, _CASES = range(5)
_RELATIONS = {"lt": "<", "le": "\\le", "gt": ">", "ge": "\\ge", "eq": "=", "ne": "\\ne"}
_FENCES = {"abs": ("\\lvert ", "\\rvert"), "floor": ("\\lfloor ", "\\rfloor"), "ceil": ("\\lceil ", "\\rceil")}
_STOPPED_BY_A_TIME = ("total", "reach")
_LARGE = frozenset({"sum", "prod", "if", "binomial"})
PART = "#"  # starts the name of a part of a formula, which no name of a user can
_DIGITS = 40  # an integer longer than this may be broken over lines


def to_latex(expr: Expr, definition: Definition | None = None) -> str:
    """The expression in LaTeX, with the model's own `latex` for its names."""
    return Printer(Notation(definition))(expr).text


def decimal(text: str) -> str:
    """A number as we print it (`0.25`, `3/7`, `1.2e-40`, `inf`), in LaTeX."""
    mantissa, _, exponent = text.partition("e")
    if exponent:
        return ("" if mantissa == "1" else f"{mantissa} \\times ") + f"10^{{{int(exponent)}}}"
    return text.replace("inf", "\\infty")


class Chunk(NamedTuple):
    """`joint` joins it to the chunk before; at the start of a line `lead` does. Breaking there has a `cost`."""

    text: str
    joint: str = ""
    lead: str = ""
    cost: int = 0


@dataclass(frozen=True)
class Printed:
    chunks: tuple[Chunk, ...]
    level: int = _ATOM
    height: int = _FLAT

    @property
    def text(self) -> str:
        return "".join(chunk.joint + chunk.text for chunk in self.chunks)

    @property
    def width(self) -> float:
        return sum(tex.width(chunk.joint + chunk.text) for chunk in self.chunks)

    @property
    def is_tall(self) -> bool:
        return self.height >= _TALL

    def between(self, before: str, after: str = "") -> "Printed":
        chunks = list(self.chunks)
        chunks[0] = chunks[0]._replace(text=before + chunks[0].text)
        chunks[-1] = chunks[-1]._replace(text=chunks[-1].text + after)
        return replace(self, chunks=tuple(chunks))


def atom(text: str, level: int = _ATOM, height: int = _FLAT) -> Printed:
    return Printed((Chunk(text),), level, height)


def joined(parts: Sequence[Printed], joints: Iterable[tuple[str, str]], level: int = _ADD) -> Printed:
    """The parts in a row. A break inside a part costs more than one between them."""
    chunks: list[Chunk] = []
    for part, (joint, lead) in zip(parts, [("", ""), *joints]):
        chunks.append(Chunk(part.chunks[0].text, joint, lead))
        chunks += [Chunk(text, inner, start, cost + 1) for text, inner, start, cost in part.chunks[1:]]
    return Printed(tuple(chunks), level, max(part.height for part in parts))


def fenced(inner: Printed, left: str = "(", right: str = ")") -> Printed:
    if inner.height == _CASES:
        return atom(f"\\left{left}{inner.text}\\right{right}", _ATOM, _CASES)
    size = ("", "\\big", "\\bigg", "\\Bigg")[inner.height]
    result = (
        inner.between(f"{size}l{left}", f"{size}r{right}")
        if size
        else inner.between(left, f" {right}" if right[-1] in "rtl" else right)
    )
    chunks = tuple(Chunk(text, joint, lead, cost + 1) for text, joint, lead, cost in result.chunks)
    return Printed(chunks, _ATOM, max(inner.height, _NESTED))


def branches(expr: Expr) -> list[tuple[Expr, Expr | None]]:
    """The (value, condition) of each case of a conditional, in order; the last has no condition."""
    rows: list[tuple[Expr, Expr | None]] = []
    while expr.op == "if":
        rows.append((expr.args[1], expr.args[0]))
        expr = expr.args[2]
    return [*rows, (expr, None)]


class Printer:
    """Prints in one notation. With `decimals`, 3/5 is 0.6; a `flat` printer stacks nothing, for scripts and cells.

    Attributes:
        indexed: the letters of probabilities, weights and blocks, which give way to the model's own names.
    """

    def __init__(self, notation: Notation, decimals: bool = False, flat: bool = False) -> None:
        self.notation = notation
        self.decimals = decimals
        letters = {"P": ("P", "\\pi", "p"), "pi": ("\\pi", "P", "p"), "w": "wuv", "Q": "QG"}
        self.indexed = {name: notation.unused(options) for name, options in letters.items()}
        self.is_flat = flat
        self.flat: Printer = self if flat else Printer(notation, decimals, True)
        self.flat.indexed = self.indexed
        self._done: dict[Expr, Printed] = {}

    def __call__(self, expr: Expr) -> Printed:
        if expr not in self._done:
            self._done[expr] = self._print(expr)
        return self._done[expr]

    def number(self, expr: Expr, level: int = _IF) -> Printed:
        """An expression that stands for a number: a condition is its indicator."""
        if expr.op in CONDITIONS:
            return fenced(self(expr), "\\{", "\\}").between("\\mathbf{1}")
        if expr.op == "if" and expr.args[2] == ZERO and level > _IF:
            return self._product([factor for factor in expr.args[1::-1] if factor != ONE])
        return self._within(expr, level)

    def letter(self, function: str) -> str | None:
        """The symbol of a function whose arguments are subscripts: any named by a letter, but the order O."""
        if function in self.indexed or function.startswith(PART) or function == "O":
            return self.indexed.get(function)
        own = self.notation.symbols.get(function) or symbol(function)
        return None if own == spelt(function) else own

    def script(self, *args: Expr) -> str:
        return re.sub(r"\\bigg?[lr]", "", ",".join(self.flat.number(arg, _OR).text for arg in args))

    def _within(self, expr: Expr, level: int) -> Printed:
        printed = self(expr)
        return printed if printed.level >= level else fenced(printed)

    def _listed(self, args: Sequence[Expr], left: str = "(", right: str = ")") -> Printed:
        parts = [self.number(arg, _OR).between("", "," if k < len(args) else "") for k, arg in enumerate(args, 1)]
        return fenced(joined(parts, [(" ", "")] * len(args)), left, right) if args else atom("")

    def _print(self, expr: Expr) -> Printed:
        op, args = expr.op, expr.args
        if op == "num":
            return self._constant(expr.value)
        if op in ("name", "label"):
            return self._symbol(self.notation[expr.name])
        if op == "index":
            return self._symbol(subscripted(self.notation[expr.name], self.script(*args)))
        if op == "call" and not expr.value and (known := self._as_expanded(expr)) != expr:
            return self(known)
        if op in ROOT_SUMS:
            term, f = args[0].args
            below = f"{self.notation[expr.name]}:\\; {self.script(f)} = 0"
            body = self._factor(term, _OPEN).between(f"\\{op.removeprefix('root')}_{{{below}}} ")
            return Printed(body.chunks, _OPEN, max(body.height, _NESTED if self.is_flat else _TALL))
        if op == "at" and args[1].op == "law":  # s times a transform
            s = args[1].args[0]
            return self._product([s, Expr("call", (args[0], s), "laplace")])
        if op in ("root", "law", "list", "after", "variance", *RANDOM_TIMES):
            return self._random(expr)
        if op in LAW_MEASURES:
            return self._of_a_law(expr)
        if op == "call" and expr.value:
            return self._of_times(expr)
        if op == "dirac":
            return self._listed(args).between(self.notation.unused(("\\delta", "\\Delta")))
        if op == "integral":
            ends = f"\\int_{{{self.script(args[2])}}}^{{{self.script(args[3])}}} "
            body = self._factor(args[0], _MUL).between(ends, f" \\,\\mathrm{{d}}{self(args[1]).text}")
            return Printed(body.chunks, _MUL, max(body.height, _NESTED if self.is_flat else _TALL))
        if op == "call":
            if args and (letter := self.letter(expr.name)):
                return atom(subscripted(letter, self.script(*args)))
            return self._listed(args).between(self.notation[expr.name])
        if not args:
            return atom("\\infty" if op == "inf" else f"\\text{{{op}}}")
        if op in CONDITIONS:
            return self._condition(expr)
        if op in ("add", "neg"):
            return self._sum(args if op == "add" else (expr,))
        if op == "mul":
            return self._product(args)
        if op == "div":
            return self._fraction(*args)
        if op == "if":
            return self._cases(expr)
        if op in ("sum", "prod"):
            index = f"{self.notation[expr.name]}={self.script(args[1])}"
            level = _POWER if op == "prod" and _is_a_product(self(args[0]), args[0]) else _OPEN
            body = self._factor(args[0], level).between(f"\\{op}_{{{index}}}^{{{self.script(args[2])}}} ")
            return Printed(body.chunks, _OPEN, max(body.height, _NESTED if self.is_flat else _TALL))
        return self._function(op, args)

    def _as_expanded(self, call: Expr) -> Expr:
        """A root, a law, a random time or a measure of one, as it was parsed: a call."""
        if call.name in FAMILIES:
            return Expr("law", call.args, call.name)
        counts = {"variance": (1,), "passage": (1,), "stay": (1,), "lst": (2, 3), "pgf": (2, 3)}
        if call.name in ("variance", "passage", "stay", *LAW_MEASURES) and len(call.args) in counts.get(
            call.name, (2,)
        ):
            return Expr(call.name, call.args)
        return bound(call)

    def _random(self, expr: Expr) -> Printed:
        """𝒯(c) is a passage time, 𝒮(c) a stay, and 𝒲(x) a wait."""
        op, args = expr.op, expr.args
        if op == "root":
            low, high = (self.script(end) for end in args[1:])
            head = f"\\operatorname{{root}}_{{{low} < {self.notation[expr.name]} < {high}}}"
            return replace(fenced(self.number(args[0], _OR)).between(head), level=_POWER)
        if op == "list":
            return self.flat._listed(args, "[", "]")
        if op == "after":
            return atom(subscripted(self.notation.unused(("h", "\\eta")), self.notation[expr.name]))
        heads = {
            "law": spelt(expr.name, "mathrm"),
            "variance": "\\mathrm{Var}",
            "passage": "\\mathcal{T}",
            "stay": "\\mathcal{S}",
            "wait": f"\\mathcal{{W}}_{{{spelt(expr.name, 'mathrm')}}}",
        }
        if op in ("passage", "stay"):  # of a condition, and not of its indicator
            return fenced(self.flat(args[0])).between(heads[op])
        return self.flat._listed(args).between(heads[op])

    def _of_a_law(self, expr: Expr) -> Printed:
        """B*(s), X(z), b_k and B(t) for a law with a name; means and probabilities for any other random time."""
        op, (subject, x), is_named = expr.op, expr.args[:2], expr.args[0].op == "name"
        own, order = self.flat(subject).text, self.script(*expr.args[2:3])
        if op == "moment":
            if is_named and (letter := self.notation.moments(subject.name)):
                return atom(subscripted(letter, self.script(x)))
            raised = subject if x == ONE else Expr("pow", (subject, x))
            return fenced(self.flat(raised), "[", "]").between("\\mathbb{E}")
        if op == "cdf" and not is_named:
            return replace(fenced(self.flat(Expr("le", (subject, x)))).between("\\Pr"), level=_POWER)
        if op in ("density", "quantile"):
            head = f"f_{{{own}}}" if op == "density" else f"F^{{-1}}_{{{own}}}"
        else:
            mark = ("*" if op == "lst" and is_named else "") + (f"({order})" if order else "")
            letter = own if is_named else f"\\mathcal{{{'L' if op == 'lst' else 'G'}}}_{{{own}}}"
            head = (
                letter
                if not mark
                else f"{{{letter}}}^{{{mark}}}"
                if is_named and "^" in own
                else f"{letter}^{{{mark}}}"
            )
        return self.flat._listed([x]).between(head)

    def _of_times(self, call: Expr) -> Printed:
        """P_n(x): its last arguments are times, and the others are subscripts."""
        scripts, times = call.args[: -int(call.value)], call.args[-int(call.value) :]
        head = self.letter(call.name) or self.notation[call.name]
        listed = ", ".join(self.flat(time).text for time in times)
        return atom(f"{subscripted(head, self.script(*scripts)) if scripts else head}({listed})")

    def _symbol(self, text: str) -> Printed:
        """A user's symbol may be a formula itself."""
        if text.isalpha() or text[1:].isalpha():
            return atom(text)
        depth, level = 0, _ATOM
        row = tex.read(text)
        for part in row:
            if part.head in ("(", "[", "\\{", "\\langle"):
                depth += 1
            elif part.head in (")", "]", "\\}", "\\rangle"):
                depth -= 1
            if not depth and part.head in ("+", "-", "/", "\\cdot", "\\times", "\\frac"):
                level = min(level, _ADD if part.head in "+-" else _OPEN)
        return atom(text, min(level, _POWER) if row[-1].sup is not None else level)

    def _constant(self, value: Fraction) -> Printed:
        if value < 0:
            return replace(self._constant(-value).between("-"), level=_ADD)
        if self.decimals and "/" not in (text := decimal_text(value)) and len(text) < _DIGITS:
            return atom(decimal(text), _OPEN if "e" in text else _ATOM)
        above, below = integer_text(value.numerator), integer_text(value.denominator)
        if value.denominator == 1:
            parts = [atom(above[k : k + _DIGITS // 2]) for k in range(0, len(above), _DIGITS // 2)]
            return joined(parts, [("", "\\cdots ")] * len(parts), _ATOM) if len(above) > _DIGITS else atom(above)
        if self.is_flat:
            return atom(f"{above}/{below}", _OPEN)
        return atom(f"\\frac{{{above}}}{{{below}}}", _MUL, _TALL)

    def _sum(self, terms: Sequence[Expr]) -> Printed:
        parts, signs = [], []
        if len(terms) == 2 and _signed(terms[0])[0] and not _signed(terms[1])[0]:
            terms = terms[::-1]
        for term in terms:
            negative, size = _signed(term)
            parts.append(self._factor(size, _OPEN) if negative or size.op != "add" else self(size))
            if not negative and parts[-1].chunks[0].text.startswith("-"):
                parts[-1] = fenced(parts[-1])
            signs.append("-" if negative else "+")
        parts[0] = parts[0].between(signs[0].strip("+"))
        return joined(parts, [(f" {sign} ", f"{sign} ") for sign in signs[1:]], _ADD)

    def _factor(self, expr: Expr, level: int) -> Printed:
        printed = self.number(expr, level)
        return printed if printed.level >= level else fenced(printed)

    def _product(self, factors: Sequence[Expr]) -> Printed:
        negative, size = _signed(Expr("mul", tuple(factors)))
        if negative:
            return self._sum([neg(size)])
        factors = size.args if size.op == "mul" else (size,)
        parts = [self._factor(factor, _MUL if k < len(factors) else _OPEN) for k, factor in enumerate(factors, 1)]
        if len(parts) > 1 and parts[-1].level == _OPEN and factors[-1].op in ("num", "name"):
            parts[-1] = fenced(parts[-1])
        joints = [(_times(a.chunks[-1].text, b.chunks[0].text), "\\times ") for a, b in zip(parts, parts[1:])]
        return joined(parts, joints, min(_MUL, parts[-1].level))

    def _fraction(self, above: Expr, below: Expr) -> Printed:
        if self.is_flat:
            parts = [self._factor(above, _MUL).between("", "/"), self._factor(below, _POWER)]
            return joined(parts, [("", "")], _OPEN)
        top, bottom = self.number(above, _OR), self.number(below, _OR)
        if bottom.is_tall and below.size < 25 and not any(node.op in _LARGE for node in below.walk()):
            bottom = self.flat.number(below, _OR)
        if top.is_tall and not bottom.is_tall and below.size < 12:
            *before, last = above.args if above.op == "mul" else (above,)
            if not any(self(factor).is_tall for factor in before):
                return self._product([Expr("div", (mul(*before), below)), last])
            return self._product([Expr("div", (ONE, below)), above])
        upper, lower = (f"\\displaystyle {side.text}" if side.is_tall else side.text for side in (top, bottom))
        return atom(
            f"\\frac{{{upper}}}{{{lower}}}",
            _MUL,
            max(_STACKED if top.is_tall or bottom.is_tall else _TALL, top.height, bottom.height),
        )

    def _cases(self, expr: Expr) -> Printed:
        rows = branches(expr)
        if self.is_flat:
            parts = [self.number(value, _OR) for value, _ in rows]
            for k, (_, test) in enumerate(rows):
                if test is not None:
                    parts[k] = joined([parts[k], self(test).between("", ",")], [("\\text{ if }", "\\text{if }")])
            return joined(parts, [("\\text{ else }", "\\text{else }")] * len(parts), _IF)
        lines = [
            f"{self.number(value, _OR).text}, & "
            + (
                "\\text{otherwise}"
                if test is None
                else f"\\text{{{'else if' if k else 'if'} }} {self.flat(test).text},"
            )
            for k, (value, test) in enumerate(rows)
        ]
        return atom("\\begin{cases} " + " \\\\ ".join(lines) + " \\end{cases}", _IF, _CASES)

    def _condition(self, expr: Expr) -> Printed:
        op, args = expr.op, expr.args
        if op in COMPARISONS:
            sign = _RELATIONS[op]
            return joined([self.number(arg, _MOD) for arg in args], [(f" {sign} ", f"{sign} ")], _COMPARE)
        if op == "not":
            return replace(self._within(args[0], _ATOM).between("\\text{not }"), level=_COMPARE)
        parts = [self._within(args[0], _COMPARE)]
        for before, arg in zip(args, args[1:]):
            if op == "and" and {before.op, arg.op} <= COMPARISONS.keys() and _chains(before, arg):
                sign = _RELATIONS[arg.op]
                parts[-1] = joined([parts[-1], self.number(arg.args[1], _MOD)], [(f" {sign} ", f"{sign} ")])
            else:
                parts.append(self._within(arg, _COMPARE))
        level = _COMPARE if len(parts) == 1 else _AND if op == "and" else _OR
        return joined(parts, [(f" \\text{{ {op} }} ", f"\\text{{{op} }} ")] * len(parts), level)

    def _function(self, op: str, args: tuple[Expr, ...]) -> Printed:
        first, last = args[0], args[-1]
        if op in ("pow", "rising", "falling"):
            exponent = self.script(last)
            exponent = {"pow": "%s", "rising": "\\overline{%s}", "falling": "\\underline{%s}"}[op] % exponent
            return replace(self._factor(first, _ATOM).between("", f"^{{{exponent}}}"), level=_POWER)
        if op == "factorial":
            return replace(self._factor(first, _ATOM).between("", "!"), level=_POWER)
        if op in _FENCES:
            return fenced((self.flat if op != "abs" and first.size < 12 else self).number(first, _OR), *_FENCES[op])
        if op == "sqrt":
            inner = self.number(first, _OR)
            return atom(f"\\sqrt{{{inner.text}}}", _POWER, max(inner.height, _NESTED))
        if op == "binomial":
            return atom(
                f"\\binom{{{self.script(first)}}}{{{self.script(last)}}}", _ATOM, _NESTED if self.is_flat else _TALL
            )
        if op == "mod":
            return joined([self._factor(arg, _POWER) for arg in args], [(" \\bmod ", "\\bmod ")], _MOD)
        if op == "exp" and first.size < 8:
            return atom(f"\\mathrm{{e}}^{{{self.script(first)}}}", _POWER)
        if op in ("min", "max", "exp", "log", *WAVES):
            return replace(self._listed(args).between("\\ln" if op == "log" else f"\\{op}"), level=_POWER)
        if op == "at" and first.op in _STOPPED_BY_A_TIME and last != INF:
            return self._operator(first, last)
        if op == "at" and any(node.op in _STOPPED_BY_A_TIME for node in first.walk()):
            return self(substitute(_at_each(first, last), {PART: last}))
        return self._operator(Expr(op, args))

    def _operator(self, expr: Expr, horizon: Expr | None = None) -> Printed:
        """𝒯(c) is the first time at which c holds, and ℱ a transition's firing rate. A path ends at `horizon`."""
        op, first, last = expr.op, expr.args[0], expr.args[-1]
        two, t = len(expr.args) > 1 and last != FALSE, self.notation.unused(("t", "\\tau"))

        def passage(condition: Expr) -> Printed:
            return fenced(self.flat(condition)).between("\\mathcal{T}")

        def mean(inner: Printed) -> Printed:
            return fenced(inner, "[", "]").between("\\mathbb{E}")

        if op == "prob" or (op == "mean" and first.op in CONDITIONS):
            return replace(fenced(self.flat(first)).between("\\Pr"), level=_POWER)
        if op == "mean":
            return mean(self.number(first, _OR))
        if op == "flow":
            return atom(f"\\mathcal{{F}}_{{{spelt(to_text(first).replace(' ', ''), 'mathrm')}}}")
        if op == "time_to":
            return mean(passage(first))
        if op == "reach":
            event = passage(first).between("", " < \\infty" if horizon is None else f" \\le {self.script(horizon)}")
            if two:
                order = joined([passage(first), passage(last)], [(" \\le ", "\\le ")])
                event = joined([event.between("", ","), order], [("\\; ", "")])
            return replace(fenced(event).between("\\Pr"), level=_POWER)
        if op == "total":
            end = passage(last).text if two else "\\infty"
            if horizon is not None:
                end = f"\\min({self.script(horizon)}, {end})" if two else self.script(horizon)
            body = self._factor(first, _MUL).between(f"\\int_0^{{{end}}} ", f" \\,\\mathrm{{d}}{t}")
            return mean(replace(body, height=max(body.height, _NESTED if self.is_flat else _TALL)))
        if op == "at":
            return replace(
                self._factor(first, _ATOM).between("", f"\\big\\vert_{{{t}={self.script(last)}}}"), level=_POWER
            )
        wrap = "\\ln " if op == "elasticity" else ""
        above, below = (f"\\partial {wrap}{self._factor(arg, _ATOM).text}" for arg in (first, last))
        return atom(f"{above}/{below}", _OPEN) if self.is_flat else atom(f"\\frac{{{above}}}{{{below}}}", _MUL, _TALL)


def _is_a_product(printed: Printed, expr: Expr) -> bool:
    """Whether it is set as several factors or with a slash, so that a product sign before it might take only one."""
    return expr.op not in ("sum", "prod") and (
        printed.level == _OPEN or (printed.level == _MUL and len(printed.chunks) > 1)
    )


def _at_each(measure: Expr, time: Expr) -> Expr:
    """A measure with a time on each of its parts that has one. PART stands for the time, so that no sum binds it."""
    if time == INF or measure.op in ("at", "time_to") or not measure.measured:
        return measure
    if measure.op in ("mean", "prob", "flow", *_STOPPED_BY_A_TIME):
        return Expr("at", (measure, Expr("name", name=PART)))
    return measure.with_args(_at_each(arg, time) for arg in measure.args)


def _signed(expr: Expr) -> tuple[bool, Expr]:
    """Whether a term is written with a minus sign, and the term without it."""
    if expr.op == "num" and expr.value < 0:
        return True, neg(expr)
    if expr.op == "neg":
        negative, size = _signed(expr.args[0])
        return not negative, size
    if expr.op in ("mul", "div"):
        negative, size = _signed(expr.args[0])
        if size is not expr.args[0]:
            rest = expr.args[1:] if expr.op == "mul" and size == ONE and len(expr.args) > 1 else (size, *expr.args[1:])
            return negative, rest[0] if len(rest) == 1 else Expr(expr.op, rest)
    return False, expr


def _chains(before: Expr, after: Expr) -> bool:
    """Whether two comparisons read as one chain, which runs in one direction."""
    signs = {before.op, after.op}
    return before.args[1] == after.args[0] and (signs <= {"lt", "le", "eq"} or signs <= {"gt", "ge", "eq"})


def _times(left: str, right: str) -> str:
    """What stands between two factors: a dot before digits and beside a word."""
    if right[0].isdigit() or (re.match(r"\\frac\{\d+\}\{\d+\}", right) and left[-1].isdigit()):
        return " \\cdot "
    if re.search(r"\\mathit\{[^{}]*\}$", left) or right.startswith("\\mathit") and not left.isdigit():
        return " \\cdot "
    return "\\," if left[-1] in "!]" or right.startswith(("\\mathit", "\\mathbf", "\\mathrm")) else " "
