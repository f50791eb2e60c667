"""A model as plain data, for `derive show`."""

from collections.abc import Mapping
from typing import Any

from derive.chain.markov import MarkovChain, rate_expr
from derive.errors import LimitError
from derive.language.numbers import decimal_text
from derive.language.printer import to_text
from derive.language.tree import Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.solve.methods import dead_rates
from derive.solve.network import class_structure


def _text(expr: Expr) -> str:
    return to_text(expr, decimals=True)


def describe(
    definition: Definition,
    sizes: Mapping[str, int],
    given: settings.Values,
    states: bool = False,
    rates: bool = False,
) -> dict[str, Any]:
    """The definition, and the chain at these sizes if it is finite; with its `states` and `rates` if asked."""
    known = {name: sizes.get(name, size.default) for name, size in definition.sizes.items()}
    fixed = {name: value for name, value in known.items() if value is not None}
    values = settings.complete_values(definition, fixed, given)

    def value(name: str) -> Any:
        if definition.parameters[name].is_list:
            return [decimal_text(x) for key, x in values.items() if key.startswith(name + "[")]
        return decimal_text(values[name]) if name in values else None

    result: dict[str, Any] = {
        **{key: getattr(definition, key) for key in ("name", "title", "citation", "doc")},
        "assume": list(map(_text, definition.assume)),
        "sizes": {
            n: {"value": str(fixed[n]) if n in fixed else None, "doc": s.doc} for n, s in definition.sizes.items()
        },
        "parameters": {n: {"value": value(n), "doc": p.doc} for n, p in definition.parameters.items()},
        "state": {
            n: {
                "values": f"{_text(v.low)}..{_text(v.high)}" if v.low and v.high else list(v.labels),
                "doc": v.doc,
            }
            for n, v in definition.variables.items()
        },
        "define": {n: {"expr": _text(x.expr), "doc": x.doc} for n, x in definition.defines.items()},
        "transitions": {
            n: {
                "each": {index: f"{_text(first)}..{_text(last)}" for index, first, last in t.each},
                "when": _text(t.when),
                "to": {variable: _text(new) for variable, new in t.to},
                "rate": _text(t.rate),
                "doc": t.doc,
            }
            for n, t in definition.transitions.items()
        },
        "measures": {n: {"expr": _text(x.expr), "doc": x.doc} for n, x in definition.measures.items()},
        "notes": [],
    }
    if scope_of(definition).unbounded:
        return result | {"states": "inf", "notes": ["The state space has no end."]}
    if len(fixed) < len(known):
        return result | {"notes": [f"Set {', '.join(n for n in known if n not in fixed)} to see the chain."]}
    try:
        chain = MarkovChain(definition, sizes)
    except LimitError as error:
        return result | {"notes": [str(error)]}
    complete = all(p.is_list or name in values for name, p in definition.parameters.items())
    return result | _chain(chain, dead_rates(chain, values) if complete else frozenset(), states, rates)


def _chain(chain: MarkovChain, dead: frozenset[int], states: bool, rates: bool) -> dict[str, Any]:
    def label(state: int) -> dict[str, int | str]:
        return chain.assignment(chain.states[state])

    shape = class_structure(chain, dead)
    result: dict[str, Any] = {
        "states": len(chain),
        "initial": label(chain.initial),
        "classes": len(shape.classes),
        "closed_classes": len(shape.closed),
        "notes": chain.warnings(),
    }
    if len(shape.reached) < len(chain):
        result["notes"].append(f"Some rates are zero, so only {len(shape.reached):,} of the states are reached.")
    if states:
        found = sorted((s, k, closed) for k, (members, closed) in enumerate(shape.classes, 1) for s in members)
        result["state_list"] = [{"state": label(s), "class": k, "closed": closed} for s, k, closed in found]
    if rates:
        result["generator"] = [
            {"from": label(i), "to": label(j), "rate": to_text(rate_expr(terms))}
            for (i, j), terms in chain.entries().items()
        ]
    return result
