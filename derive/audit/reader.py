"""Claims from a claims file, or from the same tables given in Python."""

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from derive import files
from derive.audit import manuscript
from derive.audit.approximate import as_equality, is_approximate, read_approximation
from derive.audit.claims import ORIGINS, Approximation, Claim, ClaimsFile, Optimum, PrintedNumbers, Statement, Unread
from derive.audit.latex.displays import Display
from derive.audit.latex.glossary import Defining, Glossary
from derive.audit.latex.source import Source, is_pattern, matches, only_defines, symbols_for
from derive.audit.latex.special_cases import special_cases
from derive.audit.notation import STABLE, STATES, Notation, is_forward, require_linear
from derive.audit.tables import formats
from derive.audit.tables.entries import Setup, read_printed, time_of
from derive.audit.tolerance import tolerance_of, tolerance_of_values
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, excerpt, located, suggestion
from derive.language import tree
from derive.language.inputs import as_expr, as_name
from derive.language.printer import to_text
from derive.language.tree import Expr, conjuncts
from derive.model import reader, settings
from derive.model.adapted import adapted, free_symbols, with_free_symbols
from derive.model.definition import Definition
from derive.model.expressions import with_expressions

CATALOG = reader.CATALOG / "claims"
_FILE_KEYS = ("model", "source", "title", "set", "define", "symbols", "assume", "origin", "claims", "omitted")
_COMMON_KEYS = ("id", "model", "set", "define", "origin", "note")
_OPTIMUM_KEYS = ("over", "subject_to", "optimum", "tolerance", "time")
_KINDS = {
    "formula": ("each", "assume", "time", "limit", "tolerance"),
    "equation": ("each", "assume"),
    "latex": ("symbols", "each", "assume", "time", "limit", "tolerance"),
    "states": ("assume",),
    "stable": ("assume",),
    "rate_matrix": ("assume",),
    "printed": ("time", "decimal", "tolerance"),
    "table": ("time", "decimal", "columns", "measure", "tolerance"),
    "label": ("time", "decimal", "columns", "measure", "tolerance"),
    "minimize": _OPTIMUM_KEYS,
    "maximize": _OPTIMUM_KEYS,
}


def catalog_claims() -> list[str]:
    """The catalogue's models that have a claims file."""
    return sorted(path.stem for path in CATALOG.glob("*.toml"))


def load(source: str | os.PathLike[str], overrides: Mapping[Any, Any] | None = None) -> ClaimsFile:
    """The claims of a catalogue name, or of the file at a path. `overrides` win over the file's [set]."""
    path, name = Path(source), str(source)
    if isinstance(source, str) and source in catalog_claims():
        path = CATALOG / f"{source}.toml"
    elif source in reader.catalog_names() or path.suffix in (".prism", ".sm"):
        raise InputError(f"the model '{source}' has no claims of its own; give one, as in --claim \"L == ...\"")
    elif path.suffix.lower() == ".tex":
        raise InputError(
            f"{name} is a manuscript and not a claims file",
            f'write a TOML file with model = "...", source = "{name}" and claims = [{{ label = "*" }}], and check that',
        )
    elif not path.suffix and not os.path.exists(path):
        raise InputError(
            f"'{source}' is neither a file nor a paper of the catalogue{suggestion(name, catalog_claims())}"
        )
    text = files.read_text(path)
    tables = reader.toml_tables(text, name)
    if "transitions" in tables and "claims" not in tables:
        raise InputError(f'{name} is a model and not a claims file; give it a claim, as in --claim "L == ..."')
    return _Reader(name, path.parent, reader.toml_lines(text), overrides or {}).read(tables)


def claims_about(definition: Definition, claims: list[Any], given: Mapping[Any, Any] | None = None) -> ClaimsFile:
    """Claims about one model. Each is a formula, or a mapping with the keys of a claims file."""
    listed = [claim if isinstance(claim, Mapping) else {"formula": claim} for claim in claims]
    return _Reader("", Path(), {}, given or {}, definition).read({"claims": listed})


@dataclass
class _Reader:
    source: str
    folder: Path
    lines: Mapping[str, int]
    overrides: Mapping[Any, Any]
    definition: Definition | None = None
    models: dict[str, Definition] = field(default_factory=dict)
    paper: Source = field(default_factory=Source)
    taken: set[Display] = field(default_factory=set)  # by a pattern of labels
    defining: list[tuple[Claim, list[Defining]]] = field(default_factory=list)  # those of them that only define
    passed_over: dict[str, str] = field(
        default_factory=dict
    )  # what a pattern may be thought to take, and why it does not

    def place(self, key: str, label: str) -> str:
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        source = f"{self.source}:{self.lines[key]}" if key else self.source
        return ": ".join(part for part in (source, label) if part)

    def read(self, tables: Mapping[str, Any]) -> ClaimsFile:
        for key, value in tables.items():
            with located(self.place(key, "")):
                _known_key(key, _FILE_KEYS)
            with located(self.place(key, key)):
                if key == "model":
                    self.definition = self.model(value)
                elif key == "source":
                    self.paper = Source(manuscript.read(self.folder / _text(value)))
                elif key != "claims":
                    {"title": _text, "origin": _text, "assume": _list}.get(key, _table)(value)
        listed = tables.get("claims")
        if not isinstance(listed, list) or not listed or not all(isinstance(item, Mapping) for item in listed):
            raise InputError(self.place("claims", "there are no claims; start each with the line [[claims]]"))
        claims = tuple(claim for position, item in enumerate(listed) for claim in self.claims(position, item, tables))
        serving = [(claim, found) for claim, found in self.defining if all(map(self.paper.is_used, found))]
        claims = tuple(claim for claim in claims if not any(claim is other for other, _ in serving))
        if not claims:
            raise InputError(self.place("claims", "there are no claims: each equation is omitted, or a definition"))
        with located(self.place("set", "set")):
            for name in self.shared(tables):
                if not any(_has(claim.definition, name) for claim in claims):
                    settings.split(self.definition or claims[0].definition, {name: 0})
        with located(self.place("omitted", "omitted")):
            omitted = {key: _text(why) for key, why in tables.get("omitted", {}).items()}
        omitted |= self.passed_over
        for claim, found in serving:
            names = ", ".join(dict.fromkeys(str(own.shape) for own in found))
            omitted[claim.id] = f"It defines {names}, and is part of the claims that use it."
        first = self.definition or claims[0].definition
        return ClaimsFile(tables.get("title") or first.title or first.name, claims, omitted)

    def shared(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        return {
            as_name(key): value for given in (tables.get("set", {}), self.overrides) for key, value in given.items()
        }

    def model(self, value: Any) -> Definition:
        name = _text(value)
        if name not in self.models:
            path = self.folder / name
            is_name = name in reader.catalog_names() or not (path.suffix or os.path.exists(path))
            self.models[name] = reader.load(name if is_name else path)
        return self.models[name]

    def name(self, position: int, table: Mapping[str, Any]) -> str:
        name = str(table.get("id", table.get("label", "")))
        if not name and not self.source and ("formula" in table or isinstance(table.get("latex"), str)):
            name = _written(table.get("formula", table.get("latex")))
        return name or f"claim {position + 1}"

    def label(self, position: int, table: Mapping[str, Any]) -> str:
        name = self.name(position, table)
        return f"claim '{excerpt(name, 60)}'" if name != f"claim {position + 1}" else name

    def at(self, position: int, table: Mapping[str, Any], key: str) -> Any:
        label = self.label(position, table)
        return located(self.place(f"claims.{position}.{key}", f"{label}: {key}" if key else label))

    def kind(self, position: int, table: Mapping[str, Any], is_equation: bool = False) -> str:
        """With the keys checked. The label of an equation takes those of `latex`."""
        kinds, label = [key for key in _KINDS if key in table], self.label(position, table)
        own = _KINDS["latex" if is_equation else kinds[0]] if len(kinds) == 1 else ()
        for key in table:
            with located(self.place(f"claims.{position}.{key}", label)):
                _known_key(key, [*_COMMON_KEYS, *_KINDS, *(key for keys in _KINDS.values() for key in keys)])
                if len(kinds) == 1 and key not in (*_COMMON_KEYS, *kinds, *own):
                    raise InputError(f"'{key}' does not go with '{kinds[0]}', which takes {', '.join(own)}")
        with self.at(position, table, ""):
            if len(kinds) != 1:
                found = f"it has {' and '.join(kinds)}" if kinds else "it claims nothing"
                raise InputError(f"{found}; a claim has exactly one of {', '.join(_KINDS)}")
        return kinds[0]

    def model_of(self, position: int, table: Mapping[str, Any]) -> Definition:
        with self.at(position, table, "model"):
            definition = self.model(table["model"]) if "model" in table else self.definition
            if definition is None:
                raise InputError('there is none; start the file with model = "..."')
        return definition

    def claims(self, position: int, table: Mapping[str, Any], tables: Mapping[str, Any]) -> Iterator[Claim]:
        """One, unless it is in LaTeX: a display may make several, and a pattern may take many displays."""
        with self.at(position, table, "label"):
            label = _text(table.get("label", ""))
            displays = self.paper.labelled(label) if label else []
        if not displays and "latex" not in table:
            yield self.claim(position, table, tables)
            return
        kind = self.kind(position, table, is_equation=True)
        with self.at(position, table, kind):
            if kind == "latex":
                displays = [self.paper.pasted(_text(table["latex"]))]
            elif not is_pattern(label) and len(displays) > 1 and not all(own.group == label for own in displays):
                raise InputError(f"the label '{excerpt(label)}' is used twice")
        if is_pattern(label):
            named = [item["label"] for item in tables["claims"] if isinstance(item.get("label"), str)]
            left = [*(name for name in named if not is_pattern(name)), *tables.get("omitted", {})]
            displays = [
                own for own in displays if own not in self.taken and not any(matches(x, left) for x in own.labels)
            ]
            self.taken.update(displays)
            self.passed_over |= {name: why for name, why in self.paper.missed(label) if not matches(name, left)}
        for display in displays:
            is_one_of_many = is_pattern(label) or len(displays) > 1
            name = display.name if is_one_of_many else self.name(position, table)
            yield from self.of_a_display(position, {**table, "id": name}, tables, display, is_one_of_many)

    def of_a_display(
        self, position: int, table: Mapping[str, Any], tables: Mapping[str, Any], display: Display, is_one_of_many: bool
    ) -> list[Claim]:
        """One of many that is not read is undecided, so that the others are checked."""
        definition, latex = self.model_of(position, table), " ".join(display.latex.split())
        with self.at(position, table, "define"):
            defines = {**tables.get("define", {}), **_table(table.get("define", {}))}
        with self.at(position, table, ""):
            shared = tables.get("symbols", {})
            shared = shared if definition is self.definition else symbols_for(definition, defines, shared)
            glossary = self.paper.glossary(definition, defines, {**shared, **_table(table.get("symbols", {}))}, display)
            _table(table.get("each", {}))
        others = {key: value for key, value in table.items() if key not in ("latex", "label", "symbols")}
        definitions: list[Defining] = []
        try:
            readings, definitions = self.paper.read(glossary, display, others)
            if not readings:
                raise only_defines(definitions)
        except InputError as error:
            if not is_one_of_many:
                with self.at(position, table, ""):
                    raise
            claim = Claim(table["id"], "formula", "", definition, {}, {}, Unread(str(error)), latex=latex)
            self.defining += [(claim, definitions)] if definitions else []
            return [claim]
        has_approximations = is_one_of_many or any(is_approximate(own.keys.get("formula")) for own in readings)
        claims = []
        for number, reading in enumerate(readings, 1):
            keys = {**others, **reading.keys, "id": table["id"] if len(readings) == 1 else f"{table['id']} ({number})"}
            keys = _with_its_own_keys(keys) if has_approximations else keys
            try:
                claim = self.claim(position, keys, tables)
            except InputError as error:
                text = str(keys.get("formula") or keys.get("equation") or keys["rate_matrix"])
                if not is_one_of_many:
                    raise error.advised(f"It was read as {excerpt(text, 300)}") from None
                claim = Claim(keys["id"], "formula", text, definition, {}, {}, Unread(str(error)))
            where = f", where {reading.where}" if reading.where else ""
            cases = partial(self.in_special_cases, position, others, tables, glossary, display, number - 1)
            used = frozenset(own.display.name for own in reading.rests_on)
            claims.append(replace(claim, text=claim.text + where, latex=latex, rests_on=used, special_cases=cases))
        return claims

    def in_special_cases(
        self,
        position: int,
        table: Mapping[str, Any],
        tables: Mapping[str, Any],
        glossary: Glossary,
        display: Display,
        number: int,
    ) -> Iterator[tuple[str, Claim | None]]:
        """One of the claims of a display, in each case that the text near it mentions."""
        for written, found in special_cases(glossary, display, table, number):
            with suppress(InputError):
                keys = {} if found is None else {**table, **found.keys}
                yield written, None if found is None else self.claim(position, _with_its_own_keys(keys), tables)

    def claim(self, position: int, table: Mapping[str, Any], tables: Mapping[str, Any]) -> Claim:
        name, label = self.name(position, table), self.label(position, table)
        kind, definition = self.kind(position, table), self.model_of(position, table)
        at = partial(self.at, position, table)
        with located(self.place("set", "set")):
            shared = {key: value for key, value in self.shared(tables).items() if _has(definition, key)}
            settings.split(*with_expressions(*adapted(definition, shared)))
        with at("define"):
            defines = {**tables.get("define", {}), **_table(table.get("define", {}))}
        is_own_model = definition is not self.definition
        symbols = _free_symbols(definition, table, defines)
        with at("set"):
            given = shared | {key: value for key, value in self.shared(tables).items() if key in symbols}
            given |= {as_name(key): value for key, value in _table(table.get("set", {})).items()}
            definition, given = with_expressions(*adapted(with_free_symbols(definition, symbols), given))
            sizes, values = settings.split(definition, given)
        with at("origin"):
            origin = _text(table.get("origin", tables.get("origin", "printed")))
            if origin not in ORIGINS:
                raise InputError(f"'{excerpt(origin)}' is not an origin{suggestion(origin, ORIGINS)}")
        with at("note"):
            note = " ".join(_text(table.get("note", "")).split())
        with at(""):
            notation = Notation(definition, defines)
        body: Statement | Approximation | PrintedNumbers | Optimum
        with at(kind):
            if kind in ("minimize", "maximize"):
                body, text = _optimum(notation, table, kind)
                kind = "optimum"
            elif kind in ("printed", "table", "label"):
                kind = "table" if kind == "label" else kind
                body, text = self.numbers(notation, table, given)
                if "tolerance" in table:
                    body = _within(body, table["tolerance"])
            else:
                assume = [
                    item for item in _list(tables.get("assume", [])) if not is_own_model or _has_names(notation, item)
                ]
                if kind in ("stable", "rate_matrix"):
                    body, text = _of_the_levels(notation, table, kind, assume)
                    kind = "formula"
                elif is_approximate(table.get("formula")) or "limit" in table or "tolerance" in table:
                    body, text = read_approximation(notation, table, [*assume, *_list(table.get("assume", []))])
                else:
                    body, text, kind = _statement(
                        notation, _within_the_disc(table, symbols, values, definition), kind, assume
                    )
        place = self.place(f"claims.{position}", label)
        return Claim(name, kind, text, definition, sizes, values, body, origin, note, place)

    def numbers(
        self, notation: Notation, table: Mapping[str, Any], given: Mapping[str, Any]
    ) -> tuple[PrintedNumbers, str]:
        mark = table.get("decimal")
        if mark not in (None, ".", ","):
            raise InputError('decimal is "." or ","')
        setup = Setup(notation, given, time_of(table.get("time")), mark)
        if "printed" in table:
            found = read_printed(setup, _table(table["printed"]))
            return found, ", ".join(f"{entry.name} = {entry.number.text}" for entry in found.entries)
        with located("columns"):
            columns = {key.strip(): _text(value) for key, value in _table(table.get("columns", {})).items()}
        setup, measure = replace(setup, columns=columns), table.get("measure")
        if "label" in table:
            label = _text(table["label"])
            text = self.labelled_table(label)
            with located("counted from its \\begin"):
                return formats.read_text(text, setup, measure), label
        text = _text(table["table"])
        if "\n" in text:
            return formats.read_text(text, setup, measure), ""
        return formats.read_file(self.folder / text, setup, measure), text

    def labelled_table(self, label: str) -> str:
        paper = self.paper.paper
        if paper is None:
            raise InputError("a label needs the manuscript", 'start the claims file with source = "paper.tex"')
        if is_pattern(label):
            raise InputError("the source has no displayed equation with such a label")
        if label not in paper.labels:
            raise InputError(f"the source has no such label{suggestion(label, paper.labels)}")
        if (text := paper.table(label)) is None:
            raise InputError("it is not the label of a table or of an equation")
        return text


def _with_its_own_keys(table: dict[str, Any]) -> dict[str, Any]:
    """An exact claim has no use for the limit or the tolerance of its approximate neighbours."""
    if is_approximate(table.get("formula")):
        return table
    return {key: value for key, value in table.items() if key not in ("limit", "tolerance")}


def _within(numbers: PrintedNumbers, value: Any) -> PrintedNumbers:
    tolerance = tolerance_of_values(value)
    return replace(numbers, entries=tuple(replace(entry, tolerance=tolerance) for entry in numbers.entries))


def _statement(
    notation: Notation, table: Mapping[str, Any], kind: str, shared: list[Any]
) -> tuple[Statement, str, str]:
    text, own = _written(table[kind]), _list(table.get("assume", []))
    if any(isinstance(value, bool) for value in (table[kind], *own)):
        raise InputError(
            "it is True or False already, so nothing is left to check",
            "SymPy's == and != compare expressions as they are written: use Eq(a, b) or Ne(a, b), or give it as text",
        )
    expr = as_expr(table[kind])
    if kind == "states":
        expr, text = tree.node("eq", STATES, expr), f"states == {text}"
    each = {as_name(key): value for key, value in _table(table.get("each", {})).items()}
    statement = notation.statement(expr, each, [*shared, *own], table.get("time"))
    if is_forward(statement.condition):
        kind = "equation"
    if STATES in statement.condition.walk() and not statement.condition.measured:
        kind = "states"
    if kind == "equation" and (statement.condition.op != "eq" or statement.time or "time" in table):
        raise InputError("an equation has one ==, and no time")
    if kind == "equation":
        require_linear(statement.condition)
    text += "".join(f", for {index} = {ends if isinstance(ends, str) else list(ends)}" for index, ends in each.items())
    text += f", at time {_written(table['time'])}" if "time" in table else ""
    return statement, text + (f", if {' and '.join(map(_written, own))}" if own else ""), kind


def _within_the_disc(
    table: Mapping[str, Any], symbols: list[str], values: settings.Values, definition: Definition
) -> Mapping[str, Any]:
    """A generating function of an endless chain is claimed for z < 1, unless the claim says for which z it is."""
    assume = _list(table.get("assume", []))
    if "z" not in symbols or "z" in values or not endless_variables(definition):
        return table
    return table if any("z" in as_expr(item).names for item in assume) else {**table, "assume": [*assume, "z < 1"]}


def _of_the_levels(notation: Notation, table: Mapping[str, Any], kind: str, shared: list[Any]) -> tuple[Statement, str]:
    """A stability condition, or a rate matrix."""
    own, claimed = _list(table.get("assume", [])), table[kind]
    if not endless_variables(notation.definition):
        raise InputError("it is about a model with a range that ends in inf, and this one has none")
    if kind == "stable":
        claimed = str(claimed).lower() if isinstance(claimed, bool) else claimed
        statement = notation.statement(as_expr(claimed), {}, [*shared, *own])
        condition, text = tree.node("eq", STABLE, statement.condition), f"stable exactly if {_written(claimed)}"
    else:
        rows = _square(claimed)
        zeros = (tree.node("eq", tree.ZERO, as_expr(entry)) for row in rows for entry in row)
        statement = notation.statement(tree.conjunction(*zeros), {}, [*shared, *own])
        places = ((i, j, len(rows)) for i in range(1, len(rows) + 1) for j in range(1, len(rows) + 1))
        entries = (Expr("call", tuple(map(tree.num, place)), "R") for place in places)
        parts = (part.with_args((entry, part.args[1])) for entry, part in zip(entries, conjuncts(statement.condition)))
        condition = tree.conjunction(*parts)
        text = "R == [" + ", ".join(f"[{', '.join(map(_written, row))}]" for row in rows) + "]"
    if statement.condition.measured or statement.free or statement.time:
        raise InputError("it may use only sizes and parameters")
    text += f", if {' and '.join(map(_written, own))}" if own else ""
    return replace(statement, condition=condition), text


def _square(matrix: Any) -> list[list[Any]]:
    """The rows of nested lists, of the same as text, or of a SymPy or NumPy matrix."""
    rows = settings.entries(matrix.tolist() if hasattr(matrix, "tolist") else matrix) or []
    found = [settings.entries(row) or [] for row in rows]
    if not found or any(len(row) != len(found) for row in found):
        raise InputError('it is a square matrix, row by row, as in [["r", "rho"], [0, "rho"]]')
    return found


def _optimum(notation: Notation, table: Mapping[str, Any], kind: str) -> tuple[Optimum, str]:
    for key in ("over", "optimum"):
        if not isinstance(table.get(key), Mapping) or not table[key]:
            example = '{ R = "1..M" }' if key == "over" else "{ R = 7 }"
            raise InputError(f"the claim needs '{key}', as in {key} = {example}")
    over = {as_name(key): value for key, value in table["over"].items()}
    with located("optimum"):
        sizes, values = settings.split(notation.definition, table["optimum"])
        point = {name: Fraction(size) for name, size in sizes.items()} | values
        if point.keys() != over.keys():
            raise InputError(f"it gives {', '.join(point)}, but the search is over {', '.join(over)}")
    written = _list(table.get("subject_to", []))
    with located("subject_to"):
        constraints = tuple(map(notation.plain, written))
    slack = None if table.get("tolerance") is None else tolerance_of(table["tolerance"])
    tolerance, relative = (slack.amount, slack.relative) if slack else (None, False)
    point, time = {name: point[name] for name in over}, time_of(table.get("time"))
    optimum = Optimum(
        notation.plain(table[kind]), kind == "maximize", over, constraints, point, time, tolerance, relative
    )
    text = f"{settings.describe(point)} {kind}s {_written(table[kind])} over "
    text += ", ".join(f"{name} = {_span(ends)}" for name, ends in over.items())
    return optimum, text + (f", subject to {' and '.join(map(_written, written))}" if written else "")


def _span(value: Any) -> str:
    return f"[{', '.join(map(str, value))}]" if isinstance(value, list | tuple) else str(value)


def _has_names(notation: Notation, assumption: Any) -> bool:
    """An assumption of the file passes over a claim's own model that lacks its names."""
    return as_expr(assumption).names <= notation.scope.roles.keys()


def _free_symbols(definition: Definition, table: Mapping[str, Any], defines: Mapping[str, Any]) -> list[str]:
    """Those of s and z that a claim uses, and not as its time or as an index. Its t is its time."""
    with suppress(DeriveError):  # which is reported where the claim is read
        texts = [table[key] for key in ("formula", "equation", "measure", "minimize", "maximize") if key in table]
        texts += [*_list(table.get("assume", [])), *_table(table.get("printed", {}))]
        notation, inlined = Notation(definition, defines), []
        for text in texts:
            with suppress(DeriveError):  # a PRISM property
                inlined.append(notation.inline(as_expr(as_equality(text))))
        taken = {"t", str(table.get("time")), *map(as_name, _table(table.get("each", {})))}
        return [name for name in free_symbols(definition, inlined) if name not in taken]
    return []


def _has(definition: Definition, name: str) -> bool:
    return name in (*definition.sizes, *definition.laws) or name.partition("[")[0] in definition.parameters


def _known_key(key: Any, known: Collection[str]) -> None:
    if key not in known:
        raise InputError(f"unknown key '{excerpt(str(key))}'{suggestion(str(key), dict.fromkeys(known))}")


def _written(value: Any) -> str:
    return " ".join(value.split()) if isinstance(value, str) else to_text(as_expr(value), decimals=True)


def _text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"expected text in quotes, not {_shown(value)}")
    return str(value)


def _table(value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table, as in {{ name = ... }}, not {_shown(value)}")
    return value


def _list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _shown(value: Any) -> str:
    return excerpt(str(value) if isinstance(value, Decimal) else repr(value))
