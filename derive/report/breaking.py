"""Long formulas over several lines.

What cannot be broken (a fraction, a root, a script, cases inside a formula) is given a name if it is too wide,
and so is a part that recurs. The rest is broken where the sum of the lines' demerits is least: each line costs
the square of its slack, and each break the depth of the brackets around it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from derive.language import tree
from derive.language.tree import BINDERS, CONDITIONS, ONE, TRUE, ZERO, Expr
from derive.model.definition import Definition
from derive.report import tex
from derive.report.document import Display, Equation
from derive.report.latex import PART, Chunk, Printed, Printer, atom, branches, joined
from derive.report.notation import Notation

_FUNCTIONS = {"min", "max", "exp", "log", "sin", "cos", "abs", "floor", "ceil", "mean", "prob"}
_BREAKABLE = CONDITIONS | {"add", "neg", "mul", "mod"} | _FUNCTIONS
_NUMBER, _INDENT = 3.6, 2.3  # ems kept for an equation's number, and taken from each further line
_REPEATED = 7  # ems from which a part that recurs is worth a name
_SHORT = 11  # ems up to which definitions may share a line
_MOST_CASES = 14
_NOTHING = tree.name(PART)


def cases(rows: Sequence[tuple[Expr, Expr]]) -> Expr:
    """A right side from (value, condition) that exclude one another. A last condition TRUE is "otherwise"."""
    expr = _NOTHING
    for value, condition in reversed(rows):
        expr = tree.node("if", condition, value, expr)
    return expr


def broken(chunks: Sequence[Chunk], first: float, rest: float) -> list[str]:
    """The lines of a formula, where the first has `first` ems and each other has `rest`."""
    widths = [tex.width(chunk.joint + chunk.text) for chunk in chunks]
    best: list[tuple[float, int]] = [(0, 0)] * (len(chunks) + 1)  # from each chunk on: demerits, and the next break
    for start in reversed(range(len(chunks))):
        room = rest if start else first
        used = tex.width(chunks[start].lead + chunks[start].text) - widths[start]
        options: list[tuple[float, int]] = []
        for end in range(start + 1, len(chunks) + 1):
            used += widths[end - 1]
            if used > room and options:
                break
            last = end == len(chunks)
            slack = round((1 - used / room) ** 2, 3) * (0.3 if last else 1)
            options.append((best[end][0] + 1 + slack + (0 if last else 0.7 * chunks[end].cost), end))
        best[start] = min(options)
    lines, start = [], 0
    while start < len(chunks):
        head, *others = chunks[start : best[start][1]]
        lines.append(head.lead + head.text + "".join(chunk.joint + chunk.text for chunk in others))
        start = best[start][1]
    return lines


class Typesetter:
    """Sets equations on lines of `width` ems, and keeps the parts that it has named.

    A part shows as its arguments the `indices` of families, those of sums, and the state `variables` if they are few.
    """

    def __init__(
        self, printer: Printer, width: float, variables: Sequence[str] = (), indices: Sequence[str] = ()
    ) -> None:
        self.printer = printer
        self.room = width - _NUMBER
        self.variables = frozenset((*variables, *indices))
        self._hidden = frozenset(variables if len(variables) > 3 else ())
        self._named: dict[Expr, Expr] = {}
        self._pending: list[tuple[Expr, Expr]] = []

    def name(self, part: Expr, bound: frozenset[str] = frozenset()) -> Expr:
        """What stands for a part from now on. `parts` gives its equation."""
        if part not in self._named:
            key = f"{PART}{len(self._named) + 1}"
            self.printer.notation.symbols[key] = f"\\mathcal{{A}}_{{{len(self._named) + 1}}}"
            args = tuple(map(tree.name, sorted(part.names & (bound | (self.variables - self._hidden)))))
            self._named[part] = Expr("call", args, key) if args else tree.name(key)
            self._pending.append((self._named[part], part))
        return self._named[part]

    @property
    def has_parts(self) -> bool:
        return bool(self._pending)

    def parts(self, end: str = ".") -> Iterator[Display]:
        """The equations of the parts that were named since the last call, and of their parts."""
        while self._pending:
            pending, self._pending = self._pending, []
            yield self.display([(head, part, None, f"eq:part-{head.name[1:]}") for head, part in pending], end)

    def display(self, rows: Sequence[tuple[Expr | str, Expr, Expr | None, str]], end: str = ".") -> Display:
        """Equations (left, right, condition, label), aligned at their signs if every left side is short."""
        lefts = [
            atom(left) if isinstance(left, str) else self.printer.number(self.fitted(left, self.room - 2 * _INDENT))
            for left, *_ in rows
        ]
        margin = max(left.width for left in lefts)
        rights = [self.printer(right).width + (self.printer.flat(c).width + 2 if c else 0) for _, right, c, _ in rows]
        aligned = margin < self.room / 4 or margin + max(rights) + 2 < self.room
        equations = []
        for k, (left, (_, right, condition, label)) in enumerate(zip(lefts, rows), 1):
            mark = end if k == len(rows) or not end else ","
            if aligned:
                equations.append(
                    Equation(left.text, self._lines(None, right, condition, self.room - margin, mark), label)
                )
            else:
                equations.append(Equation("", self._lines(left, right, condition, self.room, mark), label))
        return Display(tuple(equations))

    def packed(self, display: Display) -> Display:
        """The same equations, with short ones side by side under one number."""
        room = self.room - max(tex.width(equation.left) for equation in display.equations)
        kept: list[Equation] = []
        was_short = False
        for equation in display.equations:
            text = f"{equation.left} {equation.lines[0]}"
            is_short = len(equation.lines) == 1 and tex.width(text) < _SHORT
            if is_short and was_short and tex.width(line := f"{kept[-1].lines[0]} \\qquad {text}") < room:
                kept[-1] = replace(kept[-1], lines=(line,))
            else:
                kept.append(equation)
            was_short = is_short
        return Display(tuple(kept))

    def condition_lines(self, condition: Expr, room: float, end: str) -> list[str]:
        """The condition of an equation, on lines of its own."""
        room -= 2 * _INDENT
        printed = self.printer.flat(self.fitted(condition, room - 1)).between("", end)
        chunks = list(printed.chunks)
        # A comma stands for "and", but not after a bare variable: 1 <= i, j <= K would mislead.
        bare = {self.printer.notation[name] for name in condition.names & self.variables}
        for k, chunk in enumerate(chunks):
            if condition.op == "and" and not chunk.cost and "and" in chunk.joint and chunks[k - 1].text not in bare:
                chunks[k - 1 : k + 1] = chunks[k - 1]._replace(text=chunks[k - 1].text + ","), Chunk(chunk.text, "\\; ")
        return [f"\\qquad {line}" for line in broken(chunks, room, room)]

    def _lines(
        self, left: Printed | None, right: Expr, condition: Expr | None, room: float, mark: str
    ) -> tuple[str, ...]:
        sign = "\\iff " if right.op in CONDITIONS else "= "
        inner = room - _INDENT - 2 - (1.2 if right.op in CONDITIONS else 0)
        if right.op != "if" and self.printer(right).width > 1.5 * room:
            right = self._shared(right)
        if right.op == "if" and condition is None:
            body = self._cases(right, room - 1.4, mark)
        else:
            body = self.printer(self.fitted(right, inner)).between("", "," if condition else mark)
        body = body.between(sign) if left is None else joined([left, body], [(f" {sign}", sign)])
        lines = list(_indented(broken(body.chunks, room, room - _INDENT)))
        if condition is not None:
            more = self.condition_lines(condition, room, mark)
            beside = len(more) == 1 and tex.width(lines[-1] + more[0]) < room
            lines = [*lines[:-1], f"{lines[-1]} {more[0]}"] if beside else lines + more
        return tuple(lines)

    def _cases(self, expr: Expr, room: float, mark: str) -> Printed:
        """Cases as the whole of a right side. Values and conditions run over lines if they must."""
        rows = branches(expr)
        disjoint = rows[-1][0] == _NOTHING
        rows = rows[:-1] if disjoint else rows
        rows[-1] = (rows[-1][0], None if rows[-1][1] == TRUE else rows[-1][1])
        if len(rows) > _MOST_CASES:
            rest = expr
            for _ in range(_MOST_CASES - 1):
                rest = rest.args[2]
            rows = [*rows[: _MOST_CASES - 1], (self.name(rest), None)]
        room -= 2.8
        wanted = max(self.printer.flat(test or TRUE).width for _, test in rows) + (1.5 if disjoint else 3.5)
        values = max(self.printer.number(value).width for value, _ in rows)
        left = min(values + 0.5, max(room - wanted, room / 2))
        right = room - left
        lines = []
        for k, (value, test) in enumerate(rows):
            chunks = self.printer.number(self.fitted(value, left)).between("", ",").chunks
            *upper, last = _indented(broken(chunks, left + 0.1, left - 1), "\\quad ")
            words = atom(f"\\text{{otherwise}}{mark}")
            if test is not None:
                opening = "\\text{if } " if disjoint or k == 0 else "\\text{else if } "
                closing = mark if k == len(rows) - 1 else ","
                words = self.printer.flat(self.fitted(test, right - 1)).between(opening, closing)
            first, *lower = _indented(broken(words.chunks, right + 0.6, right - 1), "\\quad ")
            style = "\\displaystyle " if self.printer.number(value).is_tall else ""
            lines += [*(style + line for line in upper), f"{style}{last} & {first}", *(f"& {line}" for line in lower)]
        gap = "[2ex]" if any(line.startswith("\\displaystyle") for line in lines) else ""
        return atom("\\begin{cases} " + f" \\\\{gap} ".join(lines) + " \\end{cases}")

    def _shared(self, expr: Expr) -> Expr:
        """The formula with a name for each wide part that recurs, the greatest saving first."""
        for _ in range(12):
            counts = Counter(part for part in _subterms(expr, frozenset()) if part[0].op not in CONDITIONS | {"neg"})
            widths = {part: self.printer(part[0]).width for part, count in counts.items() if count > 1}
            savings = {part: (counts[part] - 1) * width for part, width in widths.items() if width >= _REPEATED}
            if not savings:
                break
            part, bound = max(savings, key=savings.__getitem__)
            expr = _replaced(expr, (part, bound), self.name(part, bound), frozenset())
        return expr

    def fitted(self, expr: Expr, room: float, bound: frozenset[str] = frozenset()) -> Expr:
        """The same formula, in which nothing that cannot be broken is wider than `room`."""
        op, args = expr.op, expr.args
        if op == "if" and args[2] == ZERO:
            return self.fitted(Expr("mul", (args[1], args[0])), room, bound)
        if op == "if":
            return self.name(expr, bound)
        if not args or (self.printer(expr).width <= room and all(part.op != "if" for part in expr.walk())):
            return expr
        if room < 6 and self.room > 20:
            return self.name(expr, bound) if self.printer(expr).width > 6 else expr

        def whole(arg: Expr, most: float) -> Expr:
            if arg.args and self.printer.number(arg).width > most:
                return self.name(arg, bound)
            return self.fitted(arg, most + 4, bound)

        if op in _BREAKABLE or (op == "call" and not self.printer.letter(expr.name)):
            taken = 0 if op in ("add", "neg", "and", "or") else 0.8 if op == "mul" else 2.6
            return expr.with_args(self.fitted(arg, room - taken, bound) for arg in args)
        if op in BINDERS:
            ends = [whole(end, room / 3) for end in args[1:]]
            taken = self.printer(expr.with_args([ONE, *ends])).width + 1
            return expr.with_args([self.fitted(args[0], room - taken, bound | {expr.name}), *ends])
        if op in tree.ROOT_SUMS:
            (term, f), inner = args[0].args, bound | {expr.name}
            f = f if self.printer.flat(f).width < room / 3 else self.name(f, inner)
            taken = self.printer(tree.over_roots(op, ONE, expr.name, f)).width + 1
            return tree.over_roots(op, self.fitted(term, room - taken, inner), expr.name, f)
        if op in ("pow", "rising", "falling", "factorial", "at"):
            scripts = [whole(arg, room / 3) for arg in args[1:]]
            taken = self.printer(expr.with_args([ONE, *scripts])).width + 1
            return expr.with_args([self.fitted(args[0], room - taken, bound), *scripts])
        if op == "div":
            below = whole(args[1], room - 1)
            above = self.printer(args[0])
            if (above.is_tall or above.width > room - 1) and self.printer(below).width < room / 4:
                return Expr("mul", (tree.node("div", ONE, below), self.fitted(args[0], room - 1, bound)))
            return expr.with_args((whole(args[0], room - 1), below))
        share = {"reach": 3 * len(args), "sqrt": 1.2}.get(op, len(args) + 1)
        return expr.with_args(whole(arg, room / share) for arg in args)


def _indented(lines: list[str], indent: str = "\\quad ") -> tuple[str, ...]:
    """After the first line. A sign at the start needs an empty group before it, to be spaced as a binary one."""
    later = ("{}" + line if line.startswith(("+", "-", "\\times", "\\bmod")) else line for line in lines[1:])
    return (lines[0], *(indent + line for line in later))


def _subterms(expr: Expr, bound: frozenset[str]) -> Iterator[tuple[Expr, frozenset[str]]]:
    """Each occurrence of a compound part, with the indices of sums that are free in it."""
    for position, arg in enumerate(expr.args):
        if arg.args:
            inner = bound | {expr.name} if expr.op in tree.BINDING and not position else bound
            if arg.op != "pair":
                yield arg, inner & arg.names
            yield from _subterms(arg, inner)


def _replaced(expr: Expr, part: tuple[Expr, frozenset[str]], new: Expr, bound: frozenset[str]) -> Expr:
    if (expr, bound & expr.names) == part:
        return new
    return expr.with_args(
        _replaced(arg, part, new, bound | {expr.name} if expr.op in tree.BINDING and not position else bound)
        for position, arg in enumerate(expr.args)
    )


def gathered(rows: Sequence[tuple[Expr, Expr, Expr | None]], definition: Definition | None = None) -> str:
    """Equations (left, right, condition) and their named parts, as one `aligned` environment for an article's line."""
    setter = Typesetter(Printer(Notation(definition)), 36, list(definition.variables) if definition else ())
    wanted = [(left, right, None if condition == tree.TRUE else condition, "") for left, right, condition in rows]
    displays = [setter.display(wanted, ""), *setter.parts("")]
    aligned = all(equation.left for display in displays for equation in display.equations)
    lines = [
        (f"{equation.left} & " if aligned else f"& {equation.left} ") + " \\\\\n& ".join(equation.lines)
        for display in displays
        for equation in display.equations
    ]
    return "\\begin{aligned}\n" + " \\\\[0.7ex]\n".join(lines) + "\n\\end{aligned}"
