"""A derivation as text for a terminal."""

from collections.abc import Iterator

from derive.forms.birth_death.measures import UNDEFINED
from derive.forms.birth_death.records import Case, Derivation, Piece
from derive.language import tree
from derive.language.printer import to_text
from derive.language.tree import FALSE, INF, TRUE, Expr

WIDTH = 110
_MOST_CASES = 24


def lines(derivation: Derivation, probability: str, proof: bool = False) -> Iterator[str]:
    """`probability` is the name of P(n)."""
    if derivation.assumptions != TRUE:
        yield f"For {to_text(derivation.assumptions)}, and positive parameters."
    cases = derivation.cases
    if len({case.stability for case in cases}) == 1 and derivation.stability != TRUE:
        yield f"{_valid(cases[0]).capitalize()} {to_text(derivation.stability)}."
    if any(case.pieces for case in cases):
        weight = f"{derivation.weight}({derivation.index})"
        yield f"In the long run {probability} = {weight}/{derivation.normaliser}."
    for number, case in enumerate(cases[:_MOST_CASES], 1):
        yield ""
        if len(cases) > 1:
            stable = case.stability not in (derivation.stability, FALSE, TRUE)
            extra = f"; {_valid(case)} {to_text(case.stability)}" if stable else ""
            yield f"Case {number}: {to_text(case.condition)}{extra}"
        yield from ("  " + line for line in _case(derivation, case, cases[: number - 1]))
        yield from _proof(case) if proof and case.proof else ()
    if len(cases) > _MOST_CASES:
        yield from ("", f"... and {len(cases) - _MOST_CASES} more cases; set or order some sizes to have fewer.")


def _valid(case: Case) -> str:
    return "there is a steady state if" if case.pieces else "the sums converge if"


def _proof(case: Case) -> Iterator[str]:
    yield from ("", "  Proof")
    for number, step in enumerate(case.proof, 1):
        where = "" if step.where == TRUE else f", for {to_text(step.where)}"
        yield f"  {number}. {step.reason[0].upper()}{step.reason[1:]}{where}:"
        equation = broken(f"{to_text(step.left)} = {to_text(step.right)}", WIDTH - 9)
        yield from (" " * (9 if position else 7) + part for position, part in enumerate(equation))


def _case(derivation: Derivation, case: Case, earlier: tuple[Case, ...]) -> Iterator[str]:
    if case.stability == FALSE:
        yield "There is no steady state."
        return
    parts = list(case.parts)
    count = next((k + 1 for k, part in enumerate(parts) if part.name == derivation.normaliser), 0)
    same = (k for k, c in enumerate(earlier, 1) if c.pieces == case.pieces and list(c.parts[:count]) == parts[:count])
    if case.pieces and (twin := next(same, None)):
        yield f"{derivation.weight} and {derivation.normaliser} as in case {twin}"
        parts = parts[count:]
    elif case.pieces:
        used = {node.name for piece in case.pieces for node in piece.weight.walk()}
        first = max((k + 1 for k, part in enumerate(parts) if part.name in used), default=0)
        for part in parts[:first]:
            yield from _equation(f"{part.name}({part.index})" if part.index else part.name, part.expr)
        rows = [(to_text(piece.weight), "for " + to_text(states(piece, derivation.index))) for piece in case.pieces]
        yield from _rows(f"{derivation.weight}({derivation.index})", rows)
        parts = parts[first:]
    for part in parts:
        yield from _equation(f"{part.name}({part.index})" if part.index else part.name, part.expr)
    for name, value in case.values.items():
        if value != tree.name(name):
            yield from [f"{name} is undefined"] if value == UNDEFINED else _equation(name, value)


def states(piece: Piece, index: str) -> Expr:
    """The condition on the state for a piece: `c < n <= K`."""
    n, first = tree.name(index), piece.first
    if first == piece.last:
        return tree.node("eq", n, first)
    if first.op == "add" and first.args[-1] == tree.ONE:
        lower = tree.node("lt", tree.add(*first.args[:-1]), n)
    else:
        lower = tree.node("le", first, n)
    if piece.last == INF:
        return tree.node({"lt": "gt", "le": "ge"}[lower.op], *lower.args[::-1])
    return tree.conjunction(lower, tree.node("le", n, piece.last))


def _equation(name: str, expr: Expr) -> Iterator[str]:
    rows = []
    while expr.op == "if":
        rows.append((to_text(expr.args[1]), f"if {to_text(expr.args[0])}"))
        expr = expr.args[2]
    return _rows(name, [*rows, (to_text(expr), "otherwise" * bool(rows))])


def _rows(name: str, rows: list[tuple[str, str]]) -> Iterator[str]:
    """`name = formula    condition`, with the conditions in a column, each on the next line if there is no room."""
    margin = len(name) + 3
    room = WIDTH - 2 - margin
    column = max((len(formula) for formula, where in rows if len(formula) + 4 + len(where) <= room), default=0)
    column = min(column, room - 4 - max(len(where) for _, where in rows))
    for position, (formula, where) in enumerate(rows):
        parts = broken(formula, room - 2)
        if where and len(parts[-1]) > column:
            parts.append("")
        if where:
            parts[-1] = f"{parts[-1].ljust(column - 2 * (len(parts) > 1))}    {where}"
        yield f"{' ' * len(name) if position else name} = {parts[0]}"
        yield from (" " * (margin + 2) + part for part in parts[1:])


def broken(formula: str, room: int) -> list[str]:
    """A formula in lines, broken before the outermost operators."""
    room = max(room, 40)
    if len(formula) <= room + 2:
        return [formula]
    depth, places = 0, []
    for position, character in enumerate(formula[: room + 1]):
        depth += (character in "([") - (character in ")]")
        if position >= room // 5:
            if character in "+-" and formula[position - 1] == " ":
                places.append((-4 * depth, position))
            elif character in "*/":
                places.append((-4 * depth - (3 if character == "*" else 2), position))
    position = max(places, default=(0, len(formula)))[1]
    return [formula[:position].rstrip(), *(broken(formula[position:], room) if formula[position:] else [])]


def proviso(condition: Expr) -> str:
    """`not (states) or condition` as "condition for states"."""
    if condition.op == "or" and condition.args[0].op == "not":
        return f"{to_text(condition.args[1])} for {to_text(condition.args[0].args[0])}"
    return to_text(condition)
