"""What `derive show` and `derive models` tell: a model with its chain, and the catalogue."""

from collections.abc import Iterator, Mapping, Sequence

from derive.chain.markov import MarkovChain, rate_expr
from derive.errors import LimitError
from derive.forms.birth_death.records import NoGeneralForm
from derive.language.numbers import decimal_text
from derive.language.printer import to_text
from derive.language.tree import ONE, Expr
from derive.model import settings
from derive.model.definition import Definition, Transition
from derive.process.face import Operation
from derive.process.kinds import process_of
from derive.report.document import Block, Document, Gap, Heading, Indented, Paragraph, Table, cells
from derive.report.results.base import Json, Result, document_of, noted
from derive.report.results.state import State
from derive.solve.methods import dead_rates
from derive.solve.network import class_structure

_NO_END = "The state space has no end."


class Catalogue(Result):
    def __init__(self, titles: Mapping[str, str]) -> None:
        self.titles = dict(titles)

    def to_json(self) -> Json:
        return {"models": [{"name": name, "title": title} for name, title in self.titles.items()]}

    def document(self) -> Document:
        return document_of([_table(list(self.titles.items()))])


class Description(Result):
    """A definition, and what is known of its chain at some sizes; with its `states` and `rates` if they are asked."""

    def __init__(
        self, definition: Definition, sizes: Mapping[str, int], given: settings.Values, states: bool, rates: bool
    ) -> None:
        known = {name: sizes.get(name, size.default) for name, size in definition.sizes.items()}
        self._definition = definition
        self._sizes = {name: size for name, size in known.items() if size is not None}
        self._values = settings.complete_values(definition, self._sizes, given)
        self._found = self._model_json() | self._process_json(states, rates)

    def to_json(self) -> Json:
        return dict(self._found)

    def _model_json(self) -> Json:
        definition, sizes = self._definition, self._sizes
        return {
            **{key: getattr(definition, key) for key in ("name", "title", "citation", "doc")},
            "assume": list(map(_text, definition.assume)),
            "sizes": {
                name: {"value": str(sizes[name]) if name in sizes else None, "doc": size.doc}
                for name, size in definition.sizes.items()
            },
            "parameters": {
                name: {"value": self._value(name), "doc": p.doc} for name, p in definition.parameters.items()
            },
            "laws": {
                name: {
                    "law": "general" if law.is_general or law.law is None else _text(law.law),
                    "default": _text(law.law) if law.is_general and law.law is not None else None,
                    "paused": _text(law.paused),
                    "copies": _text(law.copies),
                    "doc": law.doc,
                }
                for name, law in definition.laws.items()
            },
            "state": {
                name: {"values": _range(v.low, v.high) if v.low and v.high else list(v.labels), "doc": v.doc}
                for name, v in definition.variables.items()
            },
            "define": {name: {"expr": _text(x.expr), "doc": x.doc} for name, x in definition.defines.items()},
            "transitions": {
                name: {
                    "each": {index: _range(first, last) for index, first, last in transition.each},
                    "when": _text(transition.when),
                    "to": {variable: _text(new) for variable, new in transition.to},
                    "rate": None if transition.after else _text(transition.rate),
                    **_laws_json(transition),
                    "doc": transition.doc,
                }
                for name, transition in definition.transitions.items()
            },
            "measures": {name: {"expr": _text(x.expr), "doc": x.doc} for name, x in definition.measures.items()},
            "notes": [],
        }

    def _value(self, parameter: str) -> list[str] | str | None:
        if self._definition.parameters[parameter].is_list:
            return [decimal_text(x) for key, x in self._values.items() if key.startswith(parameter + "[")]
        return decimal_text(self._values[parameter]) if parameter in self._values else None

    def _process_json(self, states: bool, rates: bool) -> Json:
        if unset := [name for name in self._definition.sizes if name not in self._sizes]:
            return {"notes": [f"Set {', '.join(unset)} to see the chain."]}
        try:
            process = process_of(self._definition, self._sizes)
        except NoGeneralForm:  # the states ran on without an end, and no kind of process takes them
            return {"states": "inf", "notes": [_NO_END]}
        except LimitError as error:
            return {"notes": [str(error)]}
        if not process.offers(Operation.GENERATOR):
            return {"states": "inf", "notes": [_NO_END]}
        return self._chain_json(process.chain(), states, rates)

    def _chain_json(self, chain: MarkovChain, states: bool, rates: bool) -> Json:
        def label(state: int) -> dict[str, int | str]:
            return chain.assignment(chain.states[state])

        has_values = all(p.is_list or name in self._values for name, p in self._definition.parameters.items())
        structure = class_structure(chain, dead_rates(chain, self._values) if has_values else frozenset())
        found: Json = {
            "states": len(chain),
            "initial": label(chain.initial) if len(chain.starts) == 1 else None,
            "starts": [{"state": label(state), "probability": to_text(p)} for state, p in chain.shares.items()],
            "classes": len(structure.classes),
            "closed_classes": len(structure.closed),
            "notes": list(chain.warnings()),
        }
        if len(structure.reached) < len(chain):
            found["notes"].append(f"Some rates are zero, so only {len(structure.reached):,} of the states are reached.")
        if states:
            rows = sorted((s, k, closed) for k, (members, closed) in enumerate(structure.classes, 1) for s in members)
            found["state_list"] = [{"state": label(s), "class": k, "closed": closed} for s, k, closed in rows]
        if rates:
            found["generator"] = [
                {"from": label(i), "to": label(j), "rate": to_text(rate_expr(terms))}
                for (i, j), terms in chain.entries().items()
            ]
        return found

    def document(self) -> Document:
        found = self._found
        opening = (found["title"] or found["name"], found["citation"], found["doc"])
        blocks: list[Block] = [Paragraph((text,), hang=0) for text in opening if text]
        for table, key in (("sizes", "value"), ("parameters", "value"), ("state", "values"), ("define", "expr")):
            blocks += _section(table, [(name, _shown(x[key]), x["doc"]) for name, x in found[table].items()])
        blocks += _section("laws", [(name, _law(x), x["doc"]) for name, x in found["laws"].items()])
        blocks += _section("assume", [(condition,) for condition in found["assume"]])
        blocks += _section("transitions", [row for item in found["transitions"].items() for row in _transition(*item)])
        blocks += _section("measures", [(name, x["expr"], x["doc"]) for name, x in found["measures"].items()])
        blocks.append(Gap())
        if "classes" in found:
            starts = ", ".join(f"{State(x['state'])} with probability {x['probability']}" for x in found["starts"])
            extent = f"States: {found['states']:,}, from {State(found['initial']) if found['initial'] else starts}. "
            classes = f"Communicating classes: {found['classes']:,}, of which closed: {found['closed_classes']:,}."
            blocks.append(Paragraph((extent, classes), hang=0))
        states = [
            (str(State(x["state"])), f"class {x['class']}", "closed" if x["closed"] else "")
            for x in found.get("state_list", ())
        ]
        rates = [(str(State(x["from"])), "->", str(State(x["to"])), x["rate"]) for x in found.get("generator", ())]
        return document_of(
            [*blocks, *_section("states", states), *_section("generator", rates), *noted(found["notes"])]
        )


def _text(expr: Expr) -> str:
    return to_text(expr, decimals=True)


def _range(first: Expr, last: Expr) -> str:
    return f"{_text(first)}..{_text(last)}"


def _shown(value: list[str] | str | None) -> str:
    return f"[{', '.join(value)}]" if isinstance(value, list) else value or "(no default)"


def _laws_json(transition: Transition) -> Json:
    """Those of its keys that name laws."""
    keys = {
        "after": transition.after,
        "probability": _text(transition.probability) if transition.probability != ONE else None,
        "restart": list(transition.restart),
        "draw": dict(transition.draw),
    }
    return {key: value for key, value in keys.items() if value}


def _law(entry: Json) -> str:
    parts = [entry["law"]]
    if entry["default"]:
        parts.append(f"by default {entry['default']}")
    if entry["paused"] != "false":
        parts.append(f"paused when {entry['paused']}")
    if entry["copies"] != "1":
        parts.append(f"with {entry['copies']} copies")
    return ", ".join(parts)


def _transition(name: str, entry: Json) -> Iterator[tuple[str, str, str]]:
    parts = [("each", f"{index} in {span}") for index, span in entry["each"].items()]
    parts += [("draw", f"{index} from {law}") for index, law in entry.get("draw", {}).items()]
    if entry["when"] != "true":
        parts.append(("when", entry["when"]))
    parts += [("to", f"{variable} = {new}") for variable, new in entry["to"].items()]
    parts += [(key, entry[key]) for key in ("rate", "after", "probability") if entry.get(key)]
    parts += [("restart", law) for law in entry.get("restart", ())]
    for position, part in enumerate(parts):
        yield "" if position else name, *part


def _table(rows: Sequence[Sequence[str]]) -> Table:
    return Table((), tuple(cells(*row) for row in rows), "l" * len(rows[0]))


def _section(title: str, rows: Sequence[Sequence[str]]) -> list[Block]:
    return [Gap(), Heading(title, level=2), Indented([_table(rows)])] if rows else []
