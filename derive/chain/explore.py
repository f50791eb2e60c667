"""The states that the starts reach, and every firing of a transition between them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from derive import limits, progress
from derive.chain.compiled import CompiledForm, Key
from derive.chain.linear import LinearTerms, is_whole
from derive.chain.source import Source
from derive.errors import DeriveError, InputError
from derive.language.balls import exact_value
from derive.language.rewrite import constant
from derive.language.tree import ONE, Expr
from derive.model.adapted import require_plain
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of

State = tuple[int, ...]  # in the order of the variables; a named value is its code

_MANY_EDGES, _WIDE = 40_000, 300  # foreseen, and states waiting their turn, from which NumPy repays its import


class Stopped(Exception):
    """Exploration failed: args are the state, the transition's position, the key at fault, and the error."""


class OutOfRange(Exception):
    """args[0] is the state outside the ranges that a transition led to."""


class Exploration:
    """What one exploration finds. States are numbered in the order of discovery."""

    def __init__(self, forms: list[CompiledForm], starts: list[State]) -> None:
        self.forms = forms
        self.states = list(starts)
        self.edges: list[int] = []  # source, target, rate; source, target, rate; ...
        self.rates: list[LinearTerms] = []
        self.owners: list[int] = []  # the transition of each rate

    def rate(self, transition: int, key: Key) -> int:
        """The number of a new rate, or -1 if it is zero whatever the parameters."""
        terms = self.forms[transition].terms(key)
        if not terms:
            return -1
        if len(terms) == 1 and terms[0][1] < 0 and terms[0][0] == ONE:
            raise InputError(f"the rate is negative: {terms[0][1]}")
        self.rates.append(terms)
        self.owners.append(transition)
        return len(self.rates) - 1


class Graph(NamedTuple):
    """The states in the order of their variables, with the rest as `MarkovChain` has it."""

    states: Sequence[State]
    starts: list[int]
    sources: Sequence[int]
    targets: Sequence[int]
    rate_ids: Sequence[int]
    rates: list[LinearTerms]
    owners: list[int]


def explore(
    definition: Definition,
    sizes: Mapping[str, int],
    starts: list[State],
    domains: list[Sequence[int]],
    when_wide: Callable[[Exploration], Graph | None],
) -> Graph:
    """Breadth-first search. `domains` has the values of each variable.

    If the search proves to be large and wide, `when_wide` may take it over from the start.
    """
    if explore not in definition.cache:
        definition.cache[explore] = _compile(definition)
    run, forms = definition.cache[explore]
    found, is_offered = Exploration(forms, starts), False
    most_states = limits.current().states // max(1, len(starts[0]) // 8)  # a wide state counts as several
    with progress.stage("exploring the states"):
        for done in run(tuple(sizes.values()), domains, found, most_states, 3 * limits.current().edges):
            limits.checkpoint()
            foreseen = len(found.edges) / 3 * len(found.states) / done  # of the states that are known
            if not is_offered and foreseen > _MANY_EDGES and len(found.states) - done > _WIDE:
                is_offered = True
                if graph := when_wide(Exploration(forms, starts)):
                    return graph
    return _in_order(found, len(starts), domains)


def _in_order(found: Exploration, starts: int, domains: list[Sequence[int]]) -> Graph:
    keys = states = found.states
    if not all(isinstance(domain, range) or domain == sorted(domain) for domain in domains):
        keys = [tuple(domain.index(value) for domain, value in zip(domains, state)) for state in states]
    order = sorted(range(len(states)), key=keys.__getitem__)
    position = [0] * len(order)
    for new, old in enumerate(order):
        position[old] = new
    sources, targets = ([position[i] for i in found.edges[end::3]] for end in (0, 1))
    ordered = [states[old] for old in order]
    return Graph(ordered, position[:starts], sources, targets, found.edges[2::3], found.rates, found.owners)


def _compile(definition: Definition) -> tuple[Callable[..., Any], list[CompiledForm]]:
    require_plain(definition, "a chain of states and rates")
    transitions = list(scope_of(definition).transitions.values())
    variables = list(definition.variables)
    parameters = frozenset(definition.parameters)
    forms = [CompiledForm(transition.rate, parameters) for transition in transitions]
    source = Source()
    source.globals.update(Stopped=Stopped, OutOfRange=OutOfRange, Failure=(DeriveError, ZeroDivisionError))
    source.globals.update(exceeded=limits.exceeded, table={}, exact_key=_constant_key)
    setup, body = [], []
    for t, (transition, form) in enumerate(zip(transitions, forms)):
        entry = _table_entry(transition, form, variables)
        if entry is None:
            setup.append(f"known{t} = {{}}")
            body += _fire(source, t, transition, form, variables)
        else:
            source.globals["table"].setdefault((entry[0],), []).append((t, (entry[1],)))
    if source.globals["table"]:
        body += [
            "for t, target in table.get(state, ()):",
            " part = 'rate'",
            " r = rate(t, exact_key(found.forms[t]))",
            " if r >= 0:",
        ]
        body += [f"  {line}" for line in _arrive([0])]
    lines = [
        "def run(sizes, domains, found, most_states, most_edges):",
        f" {source.tuple_of(definition.sizes)} = sizes",
        " " + "".join(f"d{k}, " for k in range(len(variables))) + "= domains",
        " states, edges, rate = found.states, found.edges, found.rate",
        " index = {state: i for i, state in enumerate(states)}",
        *(f" {line}" for line in setup),
        " for i, state in enumerate(states):",
        "  if i & 1023 == 1023: yield i",
        "  try:",
        f"   {source.tuple_of(variables)} = state",
        *(f"   {line}" for line in body),
        "   if len(states) > most_states or len(edges) > most_edges: break",
        "  except (OutOfRange, *Failure) as error:",
        "   raise Stopped(state, t, part, error)",
        " if len(states) > most_states: raise exceeded('states', 'the chain')",
        " if len(edges) > most_edges: raise exceeded('edges', 'the chain')",
    ]
    return source.function(lines), forms


def _fire(source: Source, t: int, transition: Transition, form: CompiledForm, variables: list[str]) -> list[str]:
    def updated(name: str, new: Expr | None) -> str:
        if new is None:
            return source.variable(name)
        text = source.number(new)
        return text if is_whole(new) else f"whole({text}, {source.constant(f'the new value of {name}')})"

    updates = dict(transition.to)
    heads = [
        f"for {source.variable(index)} in indices({source.number(first)}, {source.number(last)}):"
        for index, first, last in transition.each
    ]
    heads.append(f"if {source.test(transition.when)}:")
    inner = [
        "part = 'rate'",
        f"key = {form.key_source(source)}",
        f"r = known{t}.get(key)",
        f"if r is None: r = known{t}[key] = rate({t}, key)",
        "if r >= 0:",
        " part = 'to'",
        " target = (" + "".join(f"{updated(name, updates.get(name))}, " for name in variables) + ")",
        *(f" {line}" for line in _arrive([k for k, name in enumerate(variables) if name in updates])),
    ]
    if transition.each:
        inner.append("part = 'when'")
        inner.append("if len(edges) > most_edges: raise exceeded('edges', 'the chain')")
    return [
        f"t = {t}; part = 'when'",
        *(" " * d + head for d, head in enumerate(heads)),
        *(" " * len(heads) + x for x in inner),
    ]


def _arrive(changed: list[int]) -> list[str]:
    inside = " and ".join(f"target[{k}] in d{k}" for k in changed) or "True"
    return [
        "j = index.get(target)",
        "if j is None:",
        f" if not ({inside}): raise OutOfRange(target)",
        " j = index[target] = len(states)",
        " states.append(target)",
        "edges += i, j, r",
    ]


def _table_entry(transition: Transition, form: CompiledForm, variables: list[str]) -> tuple[Any, Any] | None:
    """(from, to) for a move between two given states, as an entry of a matrix is. These are looked up."""
    when = transition.when
    if len(variables) > 1 or transition.each or len(transition.to) != 1 or when.op != "eq":
        return None
    if when.args[0].op != "name" or when.args[0].name != variables[0] or not transition.rate.names <= form.parameters:
        return None
    ends = constant(when.args[1]), constant(transition.to[0][1])
    return ends if all(isinstance(end, int) for end in ends) else None


def _constant_key(form: CompiledForm) -> Key:
    return tuple(exact_value(coefficient, {}) for coefficient in form.form.values())
