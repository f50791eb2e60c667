"""What one symbol may mean, with the entries in its slots.

`symbols` comes first. The model's `latex` keys and names, its list parameters, the probabilities of its states, the
moments of its laws and the paper's definitions are equals: if two of them fit and differ, the symbol is refused.
"""

from collections.abc import Sequence
from dataclasses import replace

from derive.audit.latex.atoms import LETTER, NUMBER, SIGN, Atom, Row, lone_letter, written
from derive.audit.latex.context import Context, Meaning
from derive.audit.latex.patterns import Shape, entries
from derive.audit.latex.refusals import two_readings
from derive.audit.latex.vocabulary import UNDEFINED, Entry
from derive.errors import InputError
from derive.language import tree
from derive.language.tree import Expr
from derive.model.adapted import FREE_SYMBOLS

PROBABILITIES = ("P", "pi", "p")


def meaning(context: Context, shape: Shape) -> Meaning | None:
    words = context.vocabulary
    if found := _fitting(context, words.given, shape) or _by_cases(context, shape):
        return _the_one(context, shape, found)
    declared = _fitting(context, words.declared, shape)
    found, name = [*declared, *context.defined(shape)], None
    if shape.fence is None:
        name = words.spelt(shape.head)
        others = [_entry_of_a_list(context, shape.head), _moment(context, shape.head)]
        others.append(tree.name(name) if name and not declared and name not in words.keyed else None)
        found += [Meaning(expr) for expr in others if expr is not None]
        if state := probability(context, shape.head, entries(shape.head.sub, len(words.variables))):
            if not found:
                context.styles.add((shape.head.spelling, "sub"))
            found.insert(0, Meaning(state))
        if name is None and shape.head.sub is None and not shape.head.marks and shape.head.text in FREE_SYMBOLS:
            name = shape.head.text
    if found:
        return _the_one(context, shape, found)
    return Meaning(tree.name(name)) if name else None


def _the_one(context: Context, shape: Shape, found: list[Meaning]) -> Meaning:
    """A symbol that has its superscript comes before a power."""
    first, *others = [own for own in found if own.has_superscript or own.has_primes] or found
    for other in others:
        if not context.vocabulary.are_the_same(first.expr, other.expr):
            raise two_readings(str(shape), first.expr, other.expr, "say which in 'symbols'")
    return first


def filled(context: Context, pattern: Shape, holes: Sequence[str], shape: Shape) -> dict[str, Expr] | None:
    """The value that a symbol gives each hole of a pattern, or None if it does not fit."""
    slots = pattern.lined_up(shape)
    if slots is None:
        return None
    if any(not hole and written(own) != written(slot) for hole, own, slot in zip(holes, pattern.slots, slots)):
        return None
    scripts = len(slots) - (len(entries(pattern.fence.args[0])) if pattern.fence else 0)
    values: dict[str, Expr] = {}
    for position, (hole, slot) in enumerate(zip(holes, slots)):
        if hole:
            value = context.subscript(slot) if position < scripts else context.known(slot)
            if value is None or values.setdefault(hole, value) != value:
                return None
    return values


def _fitting(context: Context, known: Sequence[Entry], shape: Shape) -> list[Meaning]:
    """Of the entries that fit, those with the fewest holes."""
    fits = [(e, values) for e in known if (values := filled(context, e.shape, e.holes, shape)) is not None]
    fewest = min((len(values) for _, values in fits), default=0)
    apply = context.vocabulary.applied
    return [Meaning(apply(e.meaning, values), e.shape) for e, values in fits if len(values) == fewest]


def _by_cases(context: Context, shape: Shape) -> list[Meaning]:
    """P_{j,n}, from the entries for P_{0,n}, P_{1,n} and so on."""
    found, pattern = UNDEFINED, None
    for entry in reversed(context.vocabulary.given):
        slots = entry.shape.slots
        numbers = {f"#{k}": slot for k, slot in enumerate(slots) if len(slot) == 1 and slot[0].kind == NUMBER}
        holes = [f"#{k}" if f"#{k}" in numbers else hole for k, hole in enumerate(entry.holes)]
        if not numbers or entry.shape.fence or (values := filled(context, entry.shape, holes, shape)) is None:
            continue
        pairs = [(values.pop(hole), context.value(slot)) for hole, slot in numbers.items()]
        is_excluded = any(value.op == "num" and value != number for value, number in pairs)
        if not is_excluded and all(
            value.names <= {*context.bound.values(), *context.vocabulary.variables} for value, _ in pairs
        ):
            test = tree.conjunction(*(tree.node("eq", *pair) for pair in pairs if pair[0].op != "num"))
            found, pattern = tree.choice(test, context.vocabulary.applied(entry.meaning, values), found), entry.shape
    return [Meaning(found, pattern)] if pattern else []


def _entry_of_a_list(context: Context, head: Atom) -> Expr | None:
    words, scripts = context.vocabulary, entries(head.sub)
    if not scripts or not words.lists:
        return None
    rest = tuple(atom for script in scripts[:-1] for atom in (Atom(SIGN, ","), *script))[1:]
    base = replace(head, sub=rest or None)
    names = [found.expr.name for found in _fitting(context, words.declared, Shape(base))] or [words.spelt(base) or ""]
    if names[0] not in words.lists or (position := context.subscript(scripts[-1])) is None:
        return None
    return Expr("index", (position,), names[0])


def _moment(context: Context, head: Atom) -> Expr | None:
    """b_k, for the law B."""
    words, law = context.vocabulary, head.text.upper()
    if head.kind != LETTER or head.marks or head.sub is None or not head.text.islower():
        return None
    if law not in words.definition.laws or _is_taken(context, head.text):
        return None
    order = context.subscript(head.sub)
    if order is not None and (order.op != "num" or order == tree.ZERO):
        return None  # b_k may as well be the chance of a batch of k, or of k arrivals
    return None if order is None else Expr("call", (tree.name(law), order), "moment")


def _is_taken(context: Context, letter: str) -> bool:
    words = context.vocabulary
    inputs = words.names - words.definition.measures.keys()
    return letter in words.names or (letter != "P" and any(name.startswith(f"{letter}_") for name in inputs))


def is_probability_letter(context: Context, head: Atom) -> bool:
    is_free = not _is_taken(context, head.spelling) and head.spelling not in context.bound
    return head.kind == LETTER and head.spelling in PROBABILITIES and not head.marks and is_free


def probability(context: Context, head: Atom, slots: Sequence[Row]) -> Expr | None:
    """P, π or p with a value for each state variable, in their order."""
    words = context.vocabulary
    if not is_probability_letter(context, head) or len(slots) != len(words.variables):
        return None
    if any(e.shape.head.text == head.text and any(e.holes) and len(e.holes) == len(slots) for e in words.given):
        return None  # the paper has its own order, or its own numbers for the phases
    values = [value for slot in slots if (value := context.subscript(slot)) is not None]
    if len(values) != len(slots):
        return None
    state = ", ".join(words.variables)
    hint = (
        f"the state is ({state}); give the paper's own order or phases, as in symbols = {{ 'P_{{1,n}}' = \"P(...)\" }}"
    )
    for variable, slot, value in zip(words.variables.values(), slots, values):
        is_misplaced = lone_letter(slot) in words.variables and lone_letter(slot) != variable.name
        is_named = value.op == "name" and value.name in (*variable.labels, variable.name)
        if is_misplaced or (variable.labels and not is_named):
            raise InputError(f"in {written((head,))}, {written(slot)} is not a value of {variable.name}", hint)
        if len(slot) == 1 and slot[0].kind == NUMBER and slot[0].text != str(value.value):
            raise InputError(f"{written((head,))} has more subscripts than the state has variables", hint)
    return Expr("call", tuple(values), "P")
