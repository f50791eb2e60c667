"""The conditions that trail a formula, and the ranges that they give its indices."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from derive.audit.latex.atoms import BUILT, SIGN, Atom, Row, has_sign, lone_letter, split, written
from derive.audit.latex.clauses import Clause
from derive.audit.latex.context import INDEX_LETTERS, Context
from derive.audit.latex.dots import gathered, same
from derive.audit.latex.patterns import Shape
from derive.audit.latex.refusals import two_readings
from derive.audit.latex.tokens import DOTS
from derive.errors import InputError
from derive.language import tree
from derive.language.tree import INF, ONE, Expr
from derive.logic import Region

Range = tuple[Expr, Expr]
_FEW = tree.num(3)


def index_letters(context: Context, conditions: Sequence[Clause]) -> list[str]:
    """The state variables that the conditions bound, and the letters that mean nothing else."""
    words, found = context.vocabulary, []
    for clause in conditions:
        for member in clause.members[:1] if clause.is_list else clause.members:
            letter = lone_letter(member)
            if letter in words.variables:
                is_index = not words.variables[letter].labels
            else:
                is_free = bool(letter) and letter not in "tsz" and letter not in words.names
                is_index = is_free and (clause.is_list or letter in (*INDEX_LETTERS, "r", "q"))
                is_index = is_index and not context.defined(Shape(member[0]))
            if is_index and letter not in found:
                found.append(letter)
    return found


def conditions_of(context: Context, clauses: Sequence[Clause]) -> list[Expr]:
    merged: list[Clause] = []
    for clause in clauses:
        before = merged[-1] if merged else None
        if before and clause.word == "and" and (has_sign(clause.row, ("or",)) or has_sign(before.row, ("or",))):
            merged[-1] = replace(before, row=(*before.row, Atom(SIGN, "and"), *clause.row))
            continue
        if before and clause.after_comma and not clause.word and _may_share_bounds(before, clause):
            readings = "a bound for each", "both bounds for both"
            raise two_readings(f"{before}, {clause}", *readings, "write each range in full")
        merged.append(clause)
    found = (_listed(context, own) if own.is_list else context.condition(own.row) for own in merged)
    return [part for condition in found for part in tree.conjuncts(condition)]


def _may_share_bounds(first: Clause, second: Clause) -> bool:
    """As in 0 ≤ i, j ≤ N."""
    signs = [*first.relations, *second.relations]
    inner = (lone_letter(first.members[-1]), lone_letter(second.members[0]))
    return len(signs) == 2 and set(signs) <= {"<", "<="} and all(letter in INDEX_LETTERS for letter in inner)


def _listed(context: Context, clause: Clause) -> Expr:
    """n = 1, 2, ..., K, the same after ∈, or n = 1, K under a bar."""
    if clause.relations not in (["="], ["\\in"]):
        raise InputError(f"the range '{clause}' is not read")
    x, row = context.value(clause.members[0]), clause.members[1]
    if (
        len(row) == 1
        and row[0].kind == BUILT
        and row[0].text == "\\bar"
        and len(ends := split(row[0].args[0], ",")) == 2
    ):
        return _between(x, *map(context.value, ends))
    if clause.relations == ["\\in"]:
        is_closed = len(row) == 1 and row[0].is_fence("[") and row[0].is_bare
        if is_closed and len(ends := split(row[0].args[0], ",")) == 2:
            return _between(x, *map(context.value, ends))
        if len(row) != 1 or not row[0].is_fence("\\{") or not row[0].is_bare:
            raise InputError(f"the range '{clause}' is not read", "write it with \\le, or as a list")
        row = row[0].args[0]
    parts = split(row, DOTS)
    first, last = ([context.value(item) for item in split(part, ",") if item] for part in (parts[0], parts[-1]))
    if len(parts) == 1 and not context.is_whole(x) and re.fullmatch(r"[0-9]+,[0-9]+", written(clause.members[1])):
        raise two_readings(str(clause), "a decimal", "two values", "write a decimal point, or \\in")
    if len(parts) == 1:
        is_a_run = context.is_whole(x) and _steps(context, first, 1)
        return (
            _between(x, first[0], first[-1]) if is_a_run else tree.disjunction(*(tree.node("eq", x, v) for v in first))
        )
    if len(parts) == 2 and first and context.is_whole(x):
        is_falling = len(first) == 1 and bool(last) and _falls(context, first[0], last[-1])
        if _steps(context, first, 1) and _steps(context, last, 1) and not is_falling:
            return _between(x, first[0], last[-1] if last else INF)
        if last and _steps(context, first, -1) and _steps(context, last, -1):
            return _between(x, last[-1], first[0])
    raise InputError(f"the list '{clause}' does not go in steps of 1", "give the claim 'each' and 'assume' instead")


def _falls(context: Context, first: Expr, last: Expr) -> bool:
    """As K, ..., 1 does; or K - 1, ..., c, which could rise only for a step or two, since c ≤ K."""
    if first.op == "num" or last == INF:
        return False
    model = context.vocabulary.definition
    sizes = Region(model.sizes.keys(), model.positive, model.assume)
    is_short = [sizes.implies(tree.node("le", tree.sub(b, a), _FEW)) for a, b in ((first, last), (last, first))]
    return last.op == "num" or is_short == [True, False]


def _steps(context: Context, items: Sequence[Expr], step: int) -> bool:
    return all(same(context, tree.add(a, tree.num(step)), b) for a, b in zip(items, items[1:]))


def _between(x: Expr, low: Expr, high: Expr) -> Expr:
    return tree.conjunction(tree.node("le", low, x), *([] if high == INF else [tree.node("le", x, high)]))


def ranges(
    context: Context, indices: Sequence[str], conditions: Sequence[Expr], limits: Mapping[str, Range]
) -> tuple[dict[str, Range], list[Expr]]:
    """The range of each index, outermost first, and the conditions that these do not say.

    A bound that is not printed is taken from another index that bounds it, or else from `limits`.
    """
    bounds = [(part, bound) for part in conditions for bound in _bounds(context, part, indices)]
    found: dict[str, Range] = {}
    said: list[tuple[Expr, bool]] = []
    while waiting := [index for index in indices if index not in found]:
        usable = [(part, bound) for part, bound in bounds if bound[2].names.isdisjoint(waiting)]
        index = max(waiting, key=lambda name: len({upper for _, (own, upper, _) in usable if own == name}))
        ends = []
        for is_upper in (False, True):
            if direct := [(part, x) for part, (own, upper, x) in usable if (own, upper) == (index, is_upper)]:
                said.append((direct[0][0], is_upper))
                ends.append(direct[0][1])
                continue
            through = {x.name for _, (own, upper, x) in bounds if (own, upper) == (index, is_upper) and x.op == "name"}
            others = [x for _, (own, upper, x) in usable if own in through and upper == is_upper]
            if not others and index not in limits and not is_upper:
                raise InputError(
                    f"the index {index} has no lower bound", f'give it one, as in each = {{ {index} = "0..M" }}'
                )
            ends.append(others[0] if others else limits[index][is_upper] if index in limits else INF)
        found[index] = ends[0], ends[1]
    needed = {part: 2 if part.op == "eq" else 1 for part in conditions}
    return found, [part for part, count in needed.items() if sum(own == part for own, _ in said) < count]


def _bounds(context: Context, part: Expr, indices: Collection[str]) -> list[tuple[str, bool, Expr]]:
    """Each (index, whether it is an upper bound, the bound) that a condition gives."""
    if part.op not in ("lt", "le", "gt", "ge", "eq"):
        return []
    small, large = part.args[::-1] if part.op in ("gt", "ge") else part.args
    found = []
    for x, other, is_upper in ((small, large, True), (large, small, False)):
        if (
            x.op == "name"
            and x.name in indices
            and x.name not in other.names
            and (other == INF or context.is_whole(other))
        ):
            if part.op in ("lt", "gt") and other != INF:
                other = gathered(tree.sub(other, ONE) if is_upper else tree.add(other, ONE))
            found += [(x.name, upper, other) for upper in ((False, True) if part.op == "eq" else (is_upper,))]
    return found


def limits_of_a_sum(context: Context, sign: Atom) -> tuple[str, Expr | None, Expr | None]:
    """The index, the first and the last of a sum or a product; "" or None for what is not printed."""
    below: Row = sign.sub or ()
    high = None if sign.sup is None else context.value(sign.sup)
    members, signs = Clause(below).members, Clause(below).relations
    letters = [lone_letter(member) for member in members]

    def end(k: int, relation: str, step: int) -> Expr:
        value = context.value(members[k])
        return gathered(tree.add(value, tree.num(step))) if relation in ("<", ">") and value != INF else value

    if not has_sign(below, (",",)) and not sign.primes and not sign.marks:
        if not below and high is None and sign.text == "\\sum":
            return "", None, None
        if signs == ["="] and letters[0] and high is not None:
            return letters[0], end(1, "=", 0), high
        if not signs and below:
            return ("", end(0, "=", 0), high) if high is not None else (letters[0], None, None)
        if signs in ([">="], [">"]) and letters[0]:
            return letters[0], end(1, signs[0], 1), high
        if len(signs) == 2 and set(signs) <= {"<", "<="} and letters[1] and high is None:
            return letters[1], end(0, signs[0], 1), end(2, signs[1], -1)
    raise InputError(f"the limits of {written((sign,))} are not read", "write them as in \\sum_{k=0}^{n}")
