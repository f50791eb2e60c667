"""A Definition from nested tables: those of a model file, or the same built in Python."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

from derive.errors import InputError, excerpt, suggestion
from derive.language import pasted
from derive.language.inputs import as_expr, as_name, as_number, is_sympy
from derive.language.parser import shown
from derive.language.tree import FALSE, ONE, TRUE, Expr
from derive.model import settings
from derive.model.definition import Definition, Law, Parameter, Shorthand, Size, Start, Transition, Variable
from derive.model.laws import GENERAL
from derive.model.scope import scope_of
from derive.model.slips import slips

FORMAT = 1
_TEXTS = ("name", "title", "doc", "citation")
_TABLES = ("sizes", "parameters", "laws", "state", "initial", "define", "transitions", "measures")

# Words that other tools use for our keys.
_MEANT = {"guard": "when", "if": "when", "condition": "when", "update": "to", "next": "to", "target": "to"}
_MEANT |= {"variables": "state", "constants": "parameters", "params": "parameters", "formulas": "define"}
_MEANT |= {"value": "default", "description": "doc", "init": "initial", "events": "transitions"}
# Between double quotes, "\theta" begins with a tab.
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})

Entry = TypeVar("Entry")


def build(tables: Mapping[str, Any], blank: Definition) -> Definition:
    """The checked model that `tables` describe. `blank` gives its name, source and line numbers."""
    at = blank.at
    _check_keys(blank, "", tables, ("format", "assume", *_TEXTS, *_TABLES))
    with at("format"):
        if tables.get("format", FORMAT) != FORMAT:
            raise InputError(f"this version of derive reads format {FORMAT}, not {tables['format']!r}")
    for required in ("state", "transitions"):
        with at(""):
            if not tables.get(required):
                raise InputError(f"a model needs a [{required}] table with at least one entry")

    def section(table: str, read: Callable[[Definition, str, str, Any], Entry]) -> dict[str, Entry]:
        with at(table):
            rows = _table(tables.get(table, {}))
        return {name: read(blank, f"{table}.{name}", name, value) for name, value in rows.items()}

    with at("assume"):
        assume = tables.get("assume", ())
        conditions = tuple(map(as_expr, assume if isinstance(assume, list | tuple) else [assume]))
    texts: dict[str, Any] = {key: _text(blank, key, tables[key]) for key in _TEXTS if key in tables}
    starts = _starts(blank, tables)
    definition = replace(
        blank,
        sizes=section("sizes", _size),
        parameters=section("parameters", _parameter),
        laws=section("laws", _law),
        variables=section("state", _variable),
        initial={} if starts else section("initial", lambda blank, key, _, value: _expr(blank, key, value)),
        starts=starts,
        defines=section("define", _shorthand),
        transitions=section("transitions", _transition),
        measures=section("measures", _shorthand),
        assume=conditions,
        symbols=_symbols(tables),
        **texts,
    )
    if blank.lines:
        definition = replace(definition, notes=(*definition.notes, *slips(definition, tables)))
    if (adds_up := scope_of(definition).adds_up) != TRUE:
        return replace(definition, assume=(*conditions, adds_up))
    return definition


def _starts(blank: Definition, tables: Mapping[str, Any]) -> tuple[Start, ...]:
    """The entries of [[initial]]; none if there is one table [initial]."""
    entries, starts = tables.get("initial"), []
    if not isinstance(entries, list | tuple):
        return ()
    with blank.at("initial"):
        if not entries:
            raise InputError("an initial distribution needs at least one start")
        if isinstance(tables["state"], Mapping) and "probability" in tables["state"]:
            raise InputError("'probability' is that of a start here, so a state variable needs another name")
    for k, entry in enumerate(entries):
        with blank.at(f"initial.{k}"):
            table = _table(entry)
            if "probability" not in table and len(entries) > 1:
                raise InputError('each of several starts needs its probability, as in probability = "1/2"')
        values = {name: _expr(blank, f"initial.{k}.{name}", value) for name, value in table.items()}
        probability = values.pop("probability", ONE)
        starts.append(Start(values, probability))
    return tuple(starts)


def _shown(value: Any) -> str:
    return excerpt(repr(value) if isinstance(value, str) else re.sub(r"Decimal\('(.*?)'\)", r"\1", repr(value)))


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of names and values, not {_shown(value)}")
    return settings.named(value)


def _check_keys(blank: Definition, key: str, table: Mapping[str, Any], known: Collection[str]) -> None:
    for name in table:
        if name not in known:
            misplaced = key and name in ("assume", *_TEXTS)
            meant = _MEANT[name] if _MEANT.get(name) in known else str(name)
            hint = "; it belongs above the first [table]" if misplaced else suggestion(meant, known)
            raise InputError(f"{blank.place(f'{key}.{name}'.lstrip('.'))}: unknown key '{shown(str(name))}'{hint}")


def _text(blank: Definition, key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{blank.place(key)}: expected text in quotes, not {excerpt(str(value))}")
    return value


def _expr(blank: Definition, key: str, value: Any) -> Expr:
    with blank.at(key):
        return as_expr(value)


def _entry(blank: Definition, key: str, value: Any, *main: str) -> tuple[Any, dict[str, str]]:
    """An entry is its value alone, or a table of the value with `latex` and `doc`."""
    if not isinstance(value, Mapping):
        return value, {}
    _check_keys(blank, key, value, (*main, "latex", "doc"))
    notes = {note: _text(blank, f"{key}.{note}", value[note]) for note in ("latex", "doc") if note in value}
    if "latex" in notes:
        notes["latex"] = re.sub("[\b\t\n\f\r][a-z]", lambda lost: lost[0].translate(_ESCAPES), notes["latex"])
    given = [value[name] for name in main if name in value]
    if len(given) > 1 or (not given and main != ("default",)):
        raise InputError(f"{blank.place(key)}: it needs one key {' or '.join(map(repr, main))}")
    return given[0] if given else None, notes


def _size(blank: Definition, key: str, name: str, value: Any) -> Size:
    default, notes = _entry(blank, key, value, "default")
    with blank.at(key):
        return Size(name, None if default is None else settings.whole_number(default), **notes)


def _default(value: Any, is_signed: bool) -> Fraction:
    if as_expr(value).names:
        raise InputError(f"{_shown(value)} is not a number", "a name that follows from others belongs in [define]")
    try:
        return as_number(value) if is_signed else settings.non_negative(value)
    except settings.Negative as error:
        raise InputError(error.cause, "if it may be, write it as { default = ..., signed = true }") from None


def _parameter(blank: Definition, key: str, name: str, value: Any) -> Parameter:
    is_signed = isinstance(value, Mapping) and value.get("signed") is True
    if isinstance(value, Mapping):
        _check_keys(blank, key, value, ("default", "signed", "latex", "doc"))
        if not isinstance(value.get("signed", False), bool):
            raise InputError(f"{blank.place(key)}: 'signed' is true or false")
        value = {own: entry for own, entry in value.items() if own != "signed"}
    default, notes = _entry(blank, key, value, "default")
    with blank.at(key):
        listed = settings.entries(default)
        if listed is not None and is_signed:
            raise InputError("a list cannot be signed", "give each entry its own name")
        if listed is not None:
            return Parameter(name, tuple(map(settings.non_negative, listed)), signed=False, **notes)
        return Parameter(name, None if default is None else _default(default, is_signed), signed=is_signed, **notes)


def _law(blank: Definition, key: str, name: str, value: Any) -> Law:
    table = dict(value) if isinstance(value, Mapping) else {"law": value}
    _check_keys(blank, key, table, ("law", "default", "paused", "copies", "latex", "doc"))
    paused = _expr(blank, f"{key}.paused", table.pop("paused", FALSE))
    copies = _expr(blank, f"{key}.copies", table.pop("copies", ONE))
    default = table.pop("default", None)
    written, notes = _entry(blank, key, table, "law")
    law = _expr(blank, key, written)
    if law != GENERAL and default is not None:
        raise InputError(f'{blank.place(key)}: only a law that is "general" has a default')
    given = law if law != GENERAL else None if default is None else _expr(blank, f"{key}.default", default)
    return Law(name, given, law == GENERAL, paused, copies, notes.get("latex", ""), notes.get("doc", ""))


def span(value: Any) -> tuple[Expr, Expr]:
    """The ends of an inclusive range, written "a..b" or, in Python, as a pair."""
    ends = value
    if isinstance(value, str):
        text = pasted.plain(value).strip()
        ends = re.split(r"\.{2,3}", text[1:-1] if text.startswith("[") and text.endswith("]") else text)
    elif isinstance(value, range) and value.step == 1:
        ends = value.start, value.stop - 1
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f'expected a range such as "0..M", not {_shown(value)}')
    return as_expr(ends[0]), as_expr(ends[1])


def _variable(blank: Definition, key: str, name: str, value: Any) -> Variable:
    values, notes = _entry(blank, key, value, "range", "values")
    with blank.at(key):
        if isinstance(values, list):
            if not values or not all(isinstance(label, str) or hasattr(label, "name") for label in values):
                raise InputError('list named values, as in ["up", "down"], or give a range, as in "0..M"')
            return Variable(name, None, None, tuple(map(as_name, values)), **notes)
        low, high = span(values)
        return Variable(name, low, high, (), **notes)


def _shorthand(blank: Definition, key: str, name: str, value: Any) -> Shorthand:
    expr, notes = _entry(blank, key, value, "expr")
    return Shorthand(name, _expr(blank, key, expr), **notes)


def _transition(blank: Definition, key: str, name: str, value: Any) -> Transition:
    with blank.at(key):
        table = _table(value)
    _check_keys(blank, key, table, ("when", "to", "rate", "each", "doc", "after", "probability", "restart", "draw"))
    with blank.at(key):
        if "after" in table and "rate" in table:
            raise InputError("a transition has a 'rate', or fires 'after' the time of a law, but not both")
        if "probability" in table and "after" not in table:
            raise InputError("'probability' goes with 'after'", "multiply the rate by it")
        for required, example in (("rate", '"n*mu"'), ("to", '{ n = "n - 1" }')):
            if required not in table and (required == "to" or "after" not in table):
                raise InputError(f"a transition needs '{required}', as in {required} = {example}")
        if table.get("when") is False and not blank.source:
            raise InputError("'when' is False; with SymPy symbols, write sympy.Eq(a, b) for a == b")
    with blank.at(f"{key}.to"):
        updates = _table(table["to"])
    with blank.at(f"{key}.each"):
        each = tuple((index, *span(ends)) for index, ends in _table(table.get("each", {})).items())
    with blank.at(f"{key}.after"):
        after = as_name(table.get("after", ""))
        if "after" in table and not after:
            raise InputError("it is empty; name a law of [laws]")
    with blank.at(f"{key}.restart"):
        laws = table.get("restart", ())
        restart = tuple(map(as_name, laws if isinstance(laws, list | tuple) else [laws]))
    with blank.at(f"{key}.draw"):
        draw = tuple((index, as_name(law)) for index, law in _table(table.get("draw", {})).items())
    return Transition(
        name,
        rate=Expr("after", name=after) if after else _expr(blank, f"{key}.rate", table["rate"]),
        after=after,
        probability=_expr(blank, f"{key}.probability", table.get("probability", ONE)),
        restart=restart,
        draw=draw,
        to=tuple((variable, _expr(blank, f"{key}.to.{variable}", new)) for variable, new in updates.items()),
        when=_expr(blank, f"{key}.when", table.get("when", TRUE)),
        each=each,
        doc=_text(blank, f"{key}.doc", table.get("doc", "")),
    )


def _symbols(value: Any) -> dict[str, Any]:
    """The SymPy symbols in the tables, so that results come back in the user's own."""
    if is_sympy(value):
        return {as_name(symbol): symbol for symbol in value.free_symbols if symbol.is_Symbol}
    parts = value.items() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    return {name: symbol for part in parts for name, symbol in _symbols(part).items()}
