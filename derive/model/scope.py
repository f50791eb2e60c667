"""The names of a model: checks every expression against them, and writes the shorthands out.

In an expanded expression the only names are sizes, parameters, state variables and bound indices. Named
values are `label` nodes. In an expanded measure the operators are `mean(x)`, `reach(c, d)`,
`time_to(c)`, `total(x, c)`, `at(m, t)` and `diff(m, p)`: `prob` and `flow` have become means.
A given law is a `law` node wherever it is named, and its measures are written out where they close.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any

from derive import limits
from derive.errors import InputError, excerpt, located, suggestion
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.laws import family
from derive.language.laws.measures import is_non_negative
from derive.language.parser import MAX_DEPTH, shown
from derive.language.printer import to_text
from derive.language.rewrite import substitute, transform
from derive.language.tree import BINDERS, BINDING, FALSE, FUNCTIONS, KEYWORDS, ONE, OPERATORS, RANDOM_TIMES, ZERO, Expr
from derive.model import laws, prism
from derive.model.definition import Definition, Law, Start, Transition
from derive.model.kinds import CONDITION, NUMBER, Kind, Kinds, as_conditions
from derive.model.prism import properties
from derive.model.starts import SeveralStarts, normalised
from derive.model.transforms import at_exponential

SIZE, PARAMETER, STATE = "a size", "a parameter", "a state variable"
_LABEL, _DEFINE, _MEASURE = "a named value", "a shorthand", "a measure"
LAW = "a law"
_NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")


def scope_of(definition: Definition) -> "Scope":
    """The checked and expanded form of a model; raises InputError for any mistake in it."""
    if Scope not in definition.cache:
        definition.cache[Scope] = Scope(definition)
    scope: Scope = definition.cache[Scope]
    return scope


def listed(measures: Any) -> list[Any]:
    """One measure, several or None, as a list."""
    if measures is None:
        return []
    return [measures] if isinstance(measures, str) or not isinstance(measures, Iterable) else list(measures)


class Scope:
    """A model with everything expanded.

    Attributes:
        roles: what each declared name is.
        codes: the whole number that stands for each named value in a state.
        order: the shorthands, each after those that it uses.
        ranges: (low, high) of each variable that has a range.
        starts: one or more, each with the value of every variable, in the sizes. Their probabilities add up to 1.
        adds_up: the condition under which those probabilities are the ones that the model wrote.
        laws, transitions, measures: as in the definition, expanded. A draw from a given `discrete` law is a family.
        assume: those of the definition, expanded, and then what the laws require of their arguments.
        outside: the names that the properties asked so far have brought in. Each has "" if it is a time
            that takes a value like a parameter, or else the file that fixes it.
        left_out: for each file of properties that has been asked for, a sentence on each that is not supported.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.roles: dict[str, str] = {}
        self.codes: dict[str, int] = {}
        self._declare_all()
        self._lists = {name for name, parameter in definition.parameters.items() if parameter.is_list}
        variables = definition.variables
        self._kinds = Kinds({name: frozenset(v.labels) for name, v in variables.items() if v.labels})
        self._inlined = {name: Expr("label", (), name, Fraction(code)) for name, code in self.codes.items()}
        self._measures: dict[str, Expr] = {}
        self._resolver = laws.Resolver(definition)
        self._given: dict[str, Expr] = {}  # each law that has a family, or a default
        named = {name: define.expr for name, define in definition.defines.items()}
        named.update((name, law.law) for name, law in definition.laws.items() if law.law is not None)
        order = self._ordered(named)
        self.order = [name for name in order if name in definition.defines]
        for name in order:
            with definition.at(self._key(name)):
                (self._define if name in definition.defines else self._give)(name, named[name])
        self.laws = {name: self._law(law) for name, law in definition.laws.items()}
        self.ranges: dict[str, tuple[Expr, Expr]] = {}
        self.starts, self.adds_up = self._starts(self._expand_variables())
        self.transitions = {name: self._transition(item) for name, item in definition.transitions.items()}
        with definition.at("assume"):
            self.assume = [self.expand(item, CONDITION, (SIZE, PARAMETER, LAW)) for item in definition.assume]
        self.assume += laws.assumptions(self.laws.values(), definition.positive)
        for name in self._ordered({name: measure.expr for name, measure in definition.measures.items()}):
            with definition.at(f"measures.{name}"):
                self._measures[name] = self.expand_measure(definition.measures[name].expr)
        self.measures = {name: self._measures[name] for name in definition.measures}
        self._asked: dict[str, Expr] = {}
        self.outside: dict[str, str] = {}
        self.left_out: dict[tuple[str, str | None], list[str]] = {}

    @property
    def initial(self) -> Mapping[str, Expr]:
        """The one start, for work that follows no more than one."""
        if len(self.starts) > 1:
            raise SeveralStarts
        return self.starts[0].values

    def measure(self, measure: Any) -> Expr:
        """The expanded form of a measure's name, of any measure expression, or of a PRISM property."""
        if prism.properties_file(measure):
            return self.single(measure)[1]
        if not isinstance(measure, str):
            return self.expand_measure(as_expr(measure))
        if measure not in self._asked:
            if prism.is_property(measure):
                self._asked[measure] = properties.of_text(self, measure)
            else:
                expr = as_expr(measure)
                with located(f"measure '{shown(measure)}'" if expr.op != "name" else ""):
                    self._asked[measure] = self.expand_measure(expr)
        return self._asked[measure]

    def select(self, measures: Any = None) -> dict[str, Expr]:
        """Expanded measures keyed as they were typed; None or an empty list means all of the model's.

        A file of PRISM properties stands for all of them, keyed by their names.
        """
        asked: dict[str, Expr] = {}
        for measure in listed(measures):
            if file := prism.properties_file(measure):
                found = properties.of_file(self, *file)
            else:
                found = {measure if isinstance(measure, str) else to_text(as_expr(measure)): self.measure(measure)}
            for name, expr in found.items():
                if asked.setdefault(name, expr) != expr:
                    raise InputError(f"two different measures are called '{name}'")
        return asked or dict(self.measures)

    def notes_on(self, measures: Any) -> list[str]:
        """What `select` has left out of these measures."""
        files = filter(None, map(prism.properties_file, listed(measures)))
        return [note for file in files for note in self.left_out.get(file, ())]

    def is_number(self, shorthand: str) -> bool:
        """False for one that names a law or a random time, or that depends on a general law."""
        value = self._inlined[shorthand]
        return not self._resolver.is_random(value) and value.names.isdisjoint(self.laws)

    def parse(self, text: str) -> Expr:
        """The tree of a text in our language, in which PRISM properties may stand for numbers. It is not expanded."""
        if not prism.is_property(text):
            return as_expr(text)
        return properties.tree_of(self.definition, text)

    def single(self, measure: Any) -> tuple[str, Expr]:
        """The key and the expanded form of one measure."""
        (name, expr), *others = self.select([measure]).items()
        if others:
            example = name if name.isidentifier() else 1
            raise InputError(f"{measure} has {len(others) + 1} properties; choose one, as in {measure}:{example}")
        return name, expr

    def expand(
        self,
        expr: Expr,
        kind: Kind | None = NUMBER,
        allowed: Collection[str] = (SIZE, PARAMETER, STATE),
        local: Collection[str] = (),
    ) -> Expr:
        """An expression without measures, checked and expanded. `local` are further known names."""
        expanded = expr if expr.measured else self._inline(expr, local, ())
        if expanded.measured:
            raise InputError(f"'{excerpt(to_text(expr))}' has a measure operator, which belongs in [measures]")
        self._resolver.require_number(expanded)
        self._allow(expanded, allowed)
        if kind is None:
            self._kinds.of(expanded)
        else:
            self._kinds.require(expanded, kind)
        return expanded

    def expand_measure(self, expr: Expr, local: Collection[str] = (), calls: Collection[str] = ()) -> Expr:
        """A measure, checked and expanded. `local` are further known names, and `calls` functions."""
        expr = as_conditions(transform(expr, self._flow), self.definition.prism.booleans)
        expr = self._inline(expr, local, calls)
        expr = self._bounded(substitute(expr, self._measures), expr)
        self._resolver.require_number(expr)
        self._kinds.require(expr, NUMBER)
        self._check_operators(expr, frozenset(local))
        self._refuse_signed_times(expr)
        return transform(expr, _normal)

    def _declare_all(self) -> None:
        definition = self.definition
        groups: list[tuple[str, str, Iterable[str]]] = [
            ("sizes", SIZE, definition.sizes),
            ("parameters", PARAMETER, definition.parameters),
            ("laws", LAW, definition.laws),
            ("state", STATE, definition.variables),
            ("define", _DEFINE, definition.defines),
            ("measures", _MEASURE, definition.measures),
        ]
        for table, role, names in groups:
            for name in names:
                with definition.at(f"{table}.{name}"):
                    self._declare(name, role)
        for variable in definition.variables.values():
            with definition.at(f"state.{variable.name}"):
                for label in variable.labels:
                    if variable.labels.count(label) > 1:
                        raise InputError(f"the value '{label}' is listed twice")
                    if label not in self.codes:
                        self._declare(label, _LABEL)
                        self.codes[label] = len(self.codes)

    def _declare(self, name: str, role: str) -> None:
        if not _NAME.fullmatch(name):
            raise InputError(f"'{shown(name)}' cannot be a name: use letters, digits and _, a letter first")
        if name in KEYWORDS:
            raise InputError(f"'{name}' is a word of the language, so it cannot be {role}")
        if name in self.roles:
            raise InputError(f"the name '{name}' is used twice: as {self.roles[name]} and as {role}")
        self.roles[name] = role

    def _key(self, name: str) -> str:
        return {_DEFINE: "define", LAW: "laws", _MEASURE: "measures"}[self.roles[name]] + f".{name}"

    def _ordered(self, entries: Mapping[str, Expr]) -> list[str]:
        uses = {name: sorted(laws.names_used(expr) & entries.keys()) for name, expr in entries.items()}
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            place = self.definition.place(self._key(cycle[0]))
            raise InputError(f"{place}: circular definition: {' -> '.join(cycle)}") from None

    def _define(self, name: str, expr: Expr) -> None:
        """A shorthand may also name a law or a random time."""
        value = expr if expr.measured else self._inline(expr, (), ())
        if not self._resolver.is_random(value):
            value = self.expand(expr, None, (SIZE, PARAMETER, STATE, LAW))
        elif value.op in RANDOM_TIMES:
            self._check_operators(value, frozenset())
        self._kinds.of(value)
        self._inlined[name] = value

    def _give(self, name: str, expr: Expr) -> None:
        laws.require_family(expr, self.roles)
        law = self._inline(expr, (), ())
        if law.op != "law" or law.measured:
            raise InputError(f"'{excerpt(to_text(expr))}' is not a law in sizes and parameters", laws.KNOWN)
        self._allow(law, (SIZE, PARAMETER))
        self._kinds.of(law)
        if law.name == "erlang":
            with located("the number of phases"):
                self._allow(law.args[0], (SIZE,))
        self._given[name] = law
        self._resolver.declare(name, law)
        if not self.definition.laws[name].is_general:
            self._inlined[name] = law

    def _law(self, law: Law) -> Law:
        at, key, given = self.definition.at, f"laws.{law.name}", self._given.get(law.name)
        with at(f"{key}.paused"):
            paused = self.expand(law.paused, CONDITION, (SIZE, STATE))
        with at(f"{key}.copies"):
            copies = self.expand(law.copies, NUMBER, (SIZE, STATE))
        is_count = self._resolver.is_count(tree.name(law.name)) is True
        with at(key):
            if is_count and (paused, copies) != (FALSE, ONE):
                raise InputError("the law of a count has no clock, so it has no 'paused' or 'copies'")
            if copies != ONE and (law.is_general or given is None or not family(given).is_phase_type):
                raise InputError("only a phase-type law can have 'copies'", laws.PHASE_TYPE)
        return replace(law, law=given, paused=paused, copies=copies, is_count=is_count)

    def _named_law(self, name: str, is_count: bool) -> Law:
        if name not in self.laws:
            hint = suggestion(name, self.laws) if _NAME.fullmatch(name) else "; give it a name there"
            raise InputError(f"'{shown(name)}' is not a law of [laws]{hint}")
        if self.laws[name].is_count != is_count:
            wanted, found = ("a count", "a time") if is_count else ("a time", "a count")
            raise InputError(f"'{name}' is the law of {found}, but that of {wanted} is needed here")
        return self.laws[name]

    def _expand_variables(self) -> dict[str, Expr]:
        """Finds the ranges, and gives the first value of each variable."""
        definition, first = self.definition, {}
        for name, variable in definition.variables.items():
            with definition.at(f"state.{name}"):
                if variable.low is None or variable.high is None:
                    first[name] = self._inlined[variable.labels[0]]
                else:
                    low, high = (self.expand(end, NUMBER, (SIZE,)) for end in (variable.low, variable.high))
                    self.ranges[name] = low, high
                    first[name] = low
        return first

    def _starts(self, first: Mapping[str, Expr]) -> tuple[tuple[Start, ...], Expr]:
        at = self.definition.at

        def expanded(key: str, values: Mapping[str, Expr]) -> Iterator[tuple[str, Expr]]:
            for name, expr in values.items():
                with at(f"{key}.{name}"):
                    value = self.expand(expr, self._kind_of_variable(name), (SIZE,))
                yield name, value

        shared, starts = {**first, **dict(expanded("initial", self.definition.initial))}, []
        for k, start in enumerate(self.definition.starts):
            with at(f"initial.{k}.probability"):
                probability = self.expand(start.probability, NUMBER, (SIZE, PARAMETER))
                if probability.op == "num" and probability.value < 0:
                    raise InputError(f"the probability {to_text(probability, decimals=True)} is negative")
            starts.append(Start(shared | dict(expanded(f"initial.{k}", start.values)), probability))
        with at("initial"):
            return normalised(starts or [Start(shared)])

    def _kind_of_variable(self, name: str) -> Kind:
        variables = self.definition.variables
        if name not in variables:
            raise InputError(f"'{name}' is not a state variable{suggestion(name, variables)}")
        return frozenset(variables[name].labels) or NUMBER

    def _transition(self, transition: Transition) -> Transition:
        at, key, whole = self.definition.at, f"transitions.{transition.name}", (SIZE, STATE)
        local: list[str] = []
        each, to = [], []
        for index, first, last in transition.each:
            with at(f"{key}.each.{index}"):
                if index in self.roles or index in KEYWORDS or not _NAME.fullmatch(index):
                    raise InputError(f"'{index}' cannot be the index of a family: choose an unused name")
                each.append((index, *(self.expand(end, NUMBER, whole, local) for end in (first, last))))
            local.append(index)
        draw, masses = [], []
        for index, name in transition.draw:
            with at(f"{key}.draw.{index}"):
                if index in self.roles or index in local or index in KEYWORDS or not _NAME.fullmatch(index):
                    raise InputError(f"'{index}' cannot stand for a drawn count: choose an unused name")
                count = self._named_law(name, is_count=True)
            local.append(index)
            if count.law is None or count.is_general or count.law.name != "discrete":
                draw.append((index, name))
            else:
                each.append((index, ONE, family(count.law).largest))
                masses.append(family(count.law).mass(tree.name(index)) or ZERO)
        for part, names in (("after", filter(None, [transition.after])), ("restart", transition.restart)):
            with at(f"{key}.{part}"):
                for name in names:
                    self._named_law(name, is_count=False)
        with at(f"{key}.probability"):
            probability = self.expand(transition.probability, local=local)
        with at(f"{key}.when"):
            when = self.expand(transition.when, CONDITION, whole, local)
        for name, expr in transition.to:
            with at(f"{key}.to.{name}"):
                to.append((name, self.expand(expr, self._kind_of_variable(name), whole, local)))
        with at(f"{key}.rate"):
            rate = self.expand(transition.rate, local=local)
        if masses and transition.after:
            probability = tree.mul(probability, *masses)
        elif masses:
            rate = tree.mul(rate, *masses)
        families: Any = tuple(each)
        expanded = replace(transition, rate=rate, to=tuple(to), when=when, each=families)
        return replace(expanded, probability=probability, draw=tuple(draw))

    def _inline(self, expr: Expr, local: Collection[str], calls: Collection[str]) -> Expr:
        expr = self._resolver.recognised(expr, [*self.roles, *local], calls)
        for name in sorted(expr.names):
            if name not in self.roles and name not in local:
                raise InputError(f"unknown name '{excerpt(name)}'{self._hint(name, [*self.roles, *local])}")
        lists = self._lists
        for node in expr.walk():
            if node.op == "call" and node.name not in calls:
                if node.name in self.roles or node.name in local:
                    raise InputError(f"'{node.name}' is not a function; write '*' to multiply")
                known = [*FUNCTIONS, *sorted(BINDERS), *OPERATORS, *calls, *laws.FUNCTIONS]
                raise InputError(f"unknown function '{excerpt(node.name)}'{suggestion(node.name, known)}")
            if node.op == "index" and node.name not in lists:
                raise InputError(f"'{node.name}' is not a list parameter, so it takes no index")
            if node.op == "name" and node.name in lists:
                raise InputError(f"'{node.name}' is a list; take one entry, as in {node.name}[1]")
        # A sum over a state variable runs through the shorthands that use it.
        inlined = self._bounded(substitute(expr, self._inlined, capture=self.definition.variables), expr)
        return self._resolver.resolved(inlined)

    @staticmethod
    def _hint(name: str, known: list[str]) -> str:
        """For two names run together, as in `Mlambda`, or for a misspelt one."""
        similar = [other for other in known if other.replace("_", "").lower() == name.replace("_", "").lower()]
        for first in () if similar else known:
            if name.startswith(first) and name[len(first) :] in known:
                return f"; write '*' to multiply, as in {first}*{name[len(first) :]}"
        if name in ("True", "False") and not similar:
            similar = [name.lower()]
        return suggestion(similar[0], similar) if similar else suggestion(name, known)

    def _bounded(self, expr: Expr, written: Expr) -> Expr:
        limits.require("nodes", expr.size - written.size, "the expression with its shorthands written out")
        if expr.depth > MAX_DEPTH:
            raise InputError(f"with its shorthands written out, it is nested more than {MAX_DEPTH} deep")
        return expr

    def _allow(self, expr: Expr, allowed: Collection[str], bound: Collection[str] = ()) -> None:
        for name in sorted(expr.names):
            if name in self.roles and name not in bound and self.roles[name] not in allowed:
                only = " or ".join(role for role in allowed if role != LAW)
                role = "a general law" if self.roles[name] == LAW else self.roles[name]
                raise InputError(f"'{name}' is {role}, but a name here must be {only}")

    def _refuse_signed_times(self, measure: Expr) -> None:
        """A formula in time, or a transform, is for an argument that is not negative."""
        for node in measure.walk() if self.definition.signed else ():
            if node.op in ("at", "laplace", "cdf", "density") or (node.op == "lst" and node.args[0].op in RANDOM_TIMES):
                point, signed = node.args[1], self.definition.signed
                if point.names & signed and not is_non_negative(point, point.names - signed):
                    raise InputError(
                        f"{node.op}(...) is taken at {excerpt(to_text(point))}, which may be negative",
                        "use a parameter that is not signed, or abs(...)",
                    )

    def _flow(self, expr: Expr) -> Expr:
        """flow(t) is the mean of t's rate, summed over its family or its PRISM action.

        The rate of one that fires after a law is its probability times the `after` node, the hazard of that clock.
        """
        if expr.op != "flow":
            return expr
        name = to_text(expr.args[0]).replace(" ", "")
        actions = self.definition.prism.actions
        if name not in self.transitions and name not in actions:
            hint = suggestion(name, [*filter(None, actions), *self.transitions])
            raise InputError(f"flow: there is no transition '{name}'{hint}")
        rates = []
        for transition in map(self.transitions.__getitem__, actions.get(name, (name,))):
            rate = tree.mul(transition.probability, transition.rate) if transition.after else transition.rate
            rate = tree.choice(transition.when, rate, ZERO)
            for index, count in transition.draw:
                rate = laws.mean_over(self.laws[count], index, rate)
            for index, first, last in reversed(transition.each):
                rate = Expr("sum", (rate, first, last), index)
            rates.append(rate)
        return tree.node("mean", rates[0] if len(rates) == 1 else tree.add(*rates))

    def _check_operators(self, expr: Expr, bound: frozenset[str]) -> None:
        """The state occurs inside operators only, and operators do not nest."""
        op, args = expr.op, expr.args
        if op == "call":
            return
        if op in ("mean", "prob", "reach", "time_to", "total"):
            if any(arg.measured for arg in args):
                example = ", as in the variance mean(x^2) - mean(x)^2" if op == "mean" else ""
                raise InputError(f"{op}(...) has another measure inside it; combine measures outside{example}")
            for stop in {"reach": args, "time_to": args, "total": args[1:]}.get(op, ()):
                with located(f"the condition of {op}"):
                    self._allow(stop, (SIZE, STATE), bound)
        elif op in RANDOM_TIMES:
            if args[0].measured:
                raise InputError(f"{op}(...) has another measure inside it")
            with located(f"the argument of {op}"):
                self._allow(args[0], (SIZE, STATE), bound)
        elif op in ("at", "laplace"):
            if args[1].measured:
                what = "the time of at(measure, time)" if op == "at" else "the s of laplace(measure, s)"
                raise InputError(f"{what} cannot be a measure")
            self._allow(args[1], (SIZE, PARAMETER), bound)
            self._check_operators(args[0], bound)
        elif op in ("diff", "elasticity"):
            if args[1].names & self.definition.tied:
                raise tied_derivative(to_text(args[1]))
            if args[1].op not in ("name", "index") or self.roles.get(args[1].name) != PARAMETER:
                raise InputError(f"{op}(measure, parameter): '{to_text(args[1])}' is not a parameter")
            self._check_operators(args[0], bound)
        elif op == "name" and expr.name not in bound and self.roles.get(expr.name) == STATE:
            raise InputError(f"'{expr.name}' is a state variable: put it inside mean(...) or prob(...)")
        else:
            for position, arg in enumerate(args):
                self._check_operators(arg, bound | {expr.name} if op in BINDING and not position else bound)


def tied_derivative(name: str) -> InputError:
    return InputError(
        f"the measure has a derivative by {name}, which a setting ties to another name",
        "derive its formula first, and then substitute",
    )


def _normal(expr: Expr) -> Expr:
    if expr.op == "prob":
        return tree.node("mean", *expr.args)
    if expr.op in ("reach", "total") and len(expr.args) == 1:
        return expr.with_args((*expr.args, FALSE))
    if expr.op == "laplace":
        return tree.div(at_exponential(*expr.args), expr.args[1])
    if expr.op == "elasticity":
        measure, parameter = expr.args
        return tree.div(tree.mul(parameter, tree.node("diff", measure, parameter)), measure)
    return expr
