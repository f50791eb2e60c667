"""What a claim may write beyond a measure: shorthands, P(state), dP(state), Q(i, j), `states`, indices and t.

In an expanded claim, P(i, n) is a `mean` with the name "P", of the condition that each variable has its value.
dP is the call `d` of that, and the number of states is the call `states`. An index that is named like a state
variable is renamed, so a state variable occurs inside measure operators only. The call `stable` is 1 where there is a
steady state and else 0, and the call R(i, j, m) is an entry of a rate matrix that is claimed to have m rows,
or any number if m is 0. A shorthand that rests on itself is not written out; see `recursions`.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from derive import limits
from derive.audit.claims import Statement
from derive.audit.densities import has_densities, statement_in_elapsed_times
from derive.audit.generator_entries import generator_entry, is_generator_entry
from derive.audit.kolmogorov import has_a_slope, without_slopes
from derive.audit.recursions import sequences_among, with_rules
from derive.chain.truncation import endless_variables
from derive.errors import InputError, excerpt, located
from derive.language import tree
from derive.language.inputs import as_expr
from derive.language.parser import MAX_DEPTH
from derive.language.printer import to_text
from derive.language.rewrite import substitute, transform
from derive.language.tree import BINDERS, BINDING, COMPARISONS, CONDITIONS, Expr, conjuncts
from derive.model.adapted import with_free_symbols
from derive.model.definition import Definition
from derive.model.kinds import CONDITION, Kinds
from derive.model.laws import bound
from derive.model.random_times import is_of_a_random_time
from derive.model.scope import scope_of
from derive.model.tables import span

STATES = Expr("call", name="states")
STABLE = Expr("call", name="stable")
OVER_STATES = frozenset({"mean", "reach", "time_to", "total"})
_SUFFIX = "__index"


def index_name(name: str) -> str:
    """The name of an index as the claim wrote it."""
    return name.removesuffix(_SUFFIX)


def shown(expr: Expr) -> str:
    """With each index under its own name. A state variable of the same name gets a prime."""
    primed = {index_name(name): tree.name(index_name(name) + "'") for name in expr.names if name.endswith(_SUFFIX)}
    return to_text(substitute(expr, primed), decimals=True).replace(_SUFFIX, "")


def is_probability(expr: Expr) -> bool:
    return expr.op == "mean" and expr.name == "P"


def is_time_derivative(expr: Expr) -> bool:
    return expr.op == "call" and expr.name == "d"


def is_rate_matrix_entry(expr: Expr) -> bool:
    return expr.op == "call" and expr.name == "R"


def coordinates(probability: Expr) -> list[Expr]:
    """The arguments of a P(...)."""
    return [equality.args[1] for equality in conjuncts(probability.args[0])]


def require_linear(expr: Expr) -> None:
    """Raise InputError unless the sides of an equation are linear in the probabilities."""
    measured = [arg for arg in expr.args if arg.measured]
    if not expr.measured or expr.op == "mean" or is_time_derivative(expr):
        return
    is_linear = (
        expr.op in ("eq", "add", "neg")
        or (expr.op == "mul" and len(measured) == 1)
        or (expr.op in ("div", "sum") and measured == [expr.args[0]])
        or (expr.op == "if" and not expr.args[0].measured)
    )
    if not is_linear:
        raise InputError(f"'{excerpt(to_text(expr))}' is not linear in the probabilities; claim it as a formula")
    for arg in measured:
        require_linear(arg)


def is_forward(condition: Expr) -> bool:
    return any(map(is_time_derivative, condition.walk()))


def needs_a_steady_state(expr: Expr) -> bool:
    """Whether it has a long-run mean, or a rate matrix. The probabilities of a forward equation are at a time."""

    def has_mean(node: Expr) -> bool:
        if not node.measured or (node.op == "at" and node.args[1] != tree.INF):
            return False
        return node.op in ("mean", "stay", "wait") or any(map(has_mean, node.args))

    return (has_mean(expr) and not is_forward(expr)) or any(map(is_rate_matrix_entry, expr.walk()))


def measured_comparisons(statement: Statement) -> Iterator[Expr]:
    """The comparisons of measures on which a claim turns, other than the equalities that it asserts."""
    for part in (*conjuncts(statement.condition), *statement.assume):
        for node in (node for root in (part.args if part.op == "eq" else (part,)) for node in root.walk()):
            if node.measured and node.op in COMPARISONS:
                yield node
            elif node.measured and node.op in ("min", "max", "mod"):
                yield from (tree.node("le", *pair) for pair in itertools.combinations(node.args, 2))
            elif node.measured and node.op in ("abs", "floor", "ceil"):
                yield tree.node("le", node.args[0], tree.ZERO if node.op == "abs" else tree.ONE)


def branches_on_reals(definition: Definition, statement: Statement, known: Collection[str]) -> list[Expr]:
    """What branches on a free parameter, the time or a measure, in the rates or within the claim's comparisons."""
    real = {*definition.parameters, statement.time} - set(known)
    sides = [side for part in conjuncts(statement.condition) for side in part.args]
    sources = [*sides, *statement.assume, *(t.rate for t in scope_of(definition).transitions.values())]
    ops = (*COMPARISONS, "min", "max", "abs", "floor", "ceil", "mod")
    return [node for expr in sources for node in expr.walk() if node.op in ops and (node.measured or node.names & real)]


class Notation:
    """A model's names, and a claim's own shorthands."""

    def __init__(self, definition: Definition, defines: Mapping[str, Any]) -> None:
        self.definition = definition
        self.scope = scope_of(definition)
        self.kinds = Kinds({name: frozenset(v.labels) for name, v in definition.variables.items() if v.labels})
        self.names: dict[str, Expr] = {}
        self.functions: dict[str, tuple[list[str], Expr]] = {}
        self._written: dict[tuple[str, bool], Expr] = {}
        for key, value in defines.items():
            with located(f"define: {excerpt(key, 40)}"):
                head, body = as_expr(key), as_expr(value)
                arguments = [arg.name for arg in head.args if arg.op == "name"]
                if head.op not in ("name", "call") or len(set(arguments)) != len(head.args):
                    raise InputError('write an unused name, or one with distinct arguments: "f(i, n)"')
                if head.op == "call":
                    self.functions[head.name] = arguments, body
                else:
                    self.names[head.name] = body

    @cached_property
    def sequences(self) -> frozenset[str]:
        """The shorthands that are not written out."""
        return sequences_among({name: body for name, (_, body) in self.functions.items()}, self.names)

    def inline(self, expr: Expr, within: tuple[str, ...] = (), hidden: Collection[str] = ()) -> Expr:
        """With the claim's shorthands written out. A sum runs through the shorthands that use its index."""
        if expr.op == "name" and expr.name in self.names and expr.name not in hidden:
            if expr.name in self.scope.roles:
                raise InputError(f"define: '{expr.name}' is {self.scope.roles[expr.name]} of the model already")
            return self._body(expr.name, False, within)
        if not expr.args or expr.op == "flow":
            return expr
        if expr.op == "call" and expr.name not in self.functions:
            expr = bound(expr)
        inner = [*hidden, expr.name] if expr.op in BINDING else hidden
        expr = expr.with_args(self.inline(a, within, hidden if k else inner) for k, a in enumerate(expr.args))
        if expr.op == "call" and expr.name in self.functions:
            arguments = self.functions[expr.name][0]
            if len(arguments) != len(expr.args):
                raise InputError(f"{expr.name}({', '.join(arguments)}) is not defined with {len(expr.args)} arguments")
            if expr.name not in self.sequences:
                expr = substitute(self._body(expr.name, True, within), dict(zip(arguments, expr.args)))
        limits.require("terms", expr.size, "the claim with its shorthands written out")
        if expr.depth > MAX_DEPTH:
            raise InputError(f"with its shorthands written out, it is nested more than {MAX_DEPTH} deep")
        return expr

    def _body(self, name: str, is_function: bool, within: tuple[str, ...]) -> Expr:
        label = f"{name}(...)" if is_function else name
        if label in within or len(within) > 40:
            raise InputError(f"define: circular definition: {' -> '.join([*within, label])}")
        if (name, is_function) not in self._written:
            arguments, body = self.functions[name] if is_function else ([], self.names[name])
            self._written[name, is_function] = self.inline(body, (*within, label), arguments)
        return self._written[name, is_function]

    def measure(self, value: Any) -> Expr:
        """An expanded measure, which may use the shorthands and P(...), but has no index."""
        if isinstance(value, str) and "=?" in value.replace(" ", ""):
            return self.scope.measure(value)
        expr = self.expand(as_expr(value), ())
        for name in sorted(expr.names):
            if name != index_name(name):
                raise InputError(f"'{index_name(name)}' is a state variable: put it inside mean(...) or prob(...)")
        if any(map(is_time_derivative, expr.walk())):
            raise InputError("dP(...) belongs in an equation")
        if any(map(is_rate_matrix_entry, expr.walk())):
            raise InputError("R(...) belongs in a formula")
        return expr

    def plain(self, value: Any) -> Expr:
        """A measure or a constraint in the model's own language, for the parts that expand it themselves."""
        self.measure(value)

        def written(expr: Expr) -> Expr:
            if expr.op == "call":
                variables = map(tree.name, self.definition.variables)
                return tree.node("prob", tree.conjunction(*(tree.node("eq", *p) for p in zip(variables, expr.args))))
            if expr.op in BINDERS and any(node.op == "call" for node in expr.walk()):
                index = expr.name + _SUFFIX
                expr = Expr(expr.op, (substitute(expr.args[0], {expr.name: tree.name(index)}), *expr.args[1:]), index)
            return expr.with_args(map(written, expr.args))

        return written(self.inline(as_expr(value)))

    def expand(self, expr: Expr, local: Collection[str], clock: str = "") -> Expr:
        """It may have derivatives by the `clock`."""
        expr = self._expanded(expr, local, clock)
        if term := next((node for node in expr.walk() if node.op == "term"), None):
            raise InputError(f"{term.name}(...) is defined by a recursion, so only a formula or an equation can use it")
        return expr

    def _rule(self, name: str) -> Expr:
        """The body of a sequence, in the names #0, #1, ... of its indices."""
        arguments, _ = self.functions[name]
        marks = {argument: tree.name(f"#{k}") for k, argument in enumerate(arguments)}
        with located(f"define: {name}({', '.join(arguments)})"):
            body = substitute(self._body(name, True, ()), marks)
            body = self._expanded(body, [mark.name for mark in marks.values()])
            if body.measured or STATES in body.walk() or any(x != index_name(x) for x in body.names):
                raise InputError("a recursion may use only sizes, parameters and its own arguments")
        return body

    def _expanded(self, expr: Expr, local: Collection[str], clock: str = "") -> Expr:
        expr = self.inline(expr)
        if "Q" not in self.scope.roles or any(is_generator_entry(node) and len(node.args) > 1 for node in expr.walk()):
            expr = transform(expr, lambda node: generator_entry(self.scope, node) if is_generator_entry(node) else node)
        if "states" not in self.scope.roles:
            expr = substitute(expr, {"states": STATES})
        calls = ("P", "dP", "states", *self.sequences, *(["R"] if endless_variables(self.definition) else []))
        scope = scope_of(with_free_symbols(self.definition, [clock])) if has_a_slope(expr, clock) else self.scope
        return self._indexed(scope.expand_measure(expr, [*local, *self.definition.variables], calls))

    def _indexed(self, expr: Expr) -> Expr:
        variables = self.definition.variables
        if expr.op in OVER_STATES or expr.op in tree.RANDOM_TIMES:
            if call := next((node for node in expr.walk() if node.op == "call"), None):
                raise InputError(f"{call.name} cannot be used inside a measure operator")
            return expr
        if expr.op == "call" and expr.name in self.sequences:
            if expr.measured or any(node.op == "call" and node.name not in self.sequences for node in expr.walk()):
                raise InputError(f"an index of {expr.name} cannot be a measure")
            return Expr("term", tuple(map(self._indexed, expr.args)), expr.name)
        if is_rate_matrix_entry(expr):
            if len(expr.args) != 2 or any(x.op != "num" or x.value.denominator > 1 or x.value < 1 for x in expr.args):
                raise InputError("write a row and a column of the rate matrix as numbers from 1, as in R(1, 2)")
            return expr.with_args((*expr.args, tree.ZERO))
        if expr.op == "call" and expr.args:
            return self._probability(expr)
        name = expr.name + _SUFFIX if expr.name in variables and expr.op in ("name", *BINDING) else expr.name
        return Expr(expr.op, tuple(map(self._indexed, expr.args)), name, expr.value)

    def _probability(self, call: Expr) -> Expr:
        variables = list(self.definition.variables)
        if call.name == "states":
            raise InputError("'states' is the number of states, and takes no arguments")
        with located(excerpt(to_text(call))):
            if len(call.args) != len(variables) or any(
                n.op == "call" or n.measured for a in call.args for n in a.walk()
            ):
                raise InputError(f"write a value for each state variable, as in {call.name}({', '.join(variables)})")
            for name, arg in zip(variables, call.args):
                self.kinds.require(tree.node("eq", tree.name(name), arg), CONDITION)
                if used := arg.names & self.definition.parameters.keys():
                    raise InputError(f"a state cannot depend on the parameter '{min(used)}'")
        equalities = (tree.node("eq", tree.name(name), self._indexed(a)) for name, a in zip(variables, call.args))
        probability = Expr("mean", (tree.conjunction(*equalities),), "P")
        return probability if call.name == "P" else Expr("call", (probability,), "d")

    def statement(self, value: Any, each: Mapping[str, Any], assume: Sequence[Any], time: Any = None) -> Statement:
        """A condition, for the indices of `each`, under further assumptions, in the long run or at a time."""
        written, ranges = self.inline(as_expr(value)), self._ranges(each)
        if has_densities(self.definition, written):
            if time is not None:
                raise InputError("an equation in elapsed times is for the steady state, and has no time")
            own = [(index_name(index), _unindexed(first), _unindexed(last)) for index, first, last in ranges]
            given = [self.inline(as_expr(item)) for item in assume]
            return statement_in_elapsed_times(self.scope, self.kinds, written, own, given)
        moment = None if time is None else self.inline(as_expr(time))
        clock = "t"
        if moment is not None and moment.op == "name" and moment.name not in self.scope.roles:
            clock = moment.name
        local = [*map(index_name, (index for index, _, _ in ranges))]
        clock = "" if clock in self.scope.roles or clock in local else clock
        if clock:
            local.append(clock)
        if written.op not in CONDITIONS:
            raise InputError(f"'{excerpt(to_text(written))}' claims nothing: write a comparison, as in L == ...")
        condition = with_rules(self._expanded(written, local, clock), self._rule)
        if moment is None and clock in condition.names and not _has_its_times(condition, clock):
            moment = tree.name(clock)
        if moment is not None:
            with located("time"):
                moment = self.expand(moment, local)
                if moment.measured or (moment.op == "num" and moment.value < 0):
                    raise InputError("a time is a number from 0 up, or a name such as t")
            condition = _at(condition, moment, clock)
        if has_a_slope(condition, clock):
            condition = without_slopes(condition, clock, self.scope)
        with located("assume"):
            assumed = [part for item in assume for part in conjuncts(self.expand(as_expr(item), local))]
            for part in assumed:
                if part.op not in CONDITIONS:
                    raise InputError(f"'{excerpt(shown(part))}' is not a condition; compare it with something")
        names = condition.names.union(*(part.names for part in assumed))
        named = {index for index, _, _ in ranges}
        free = tuple((v + _SUFFIX, v) for v in self.definition.variables if v + _SUFFIX in names - named)
        measures = tuple(self.scope.measures[name] for name in sorted(written.names & self.scope.measures.keys()))
        statement = Statement(condition, ranges, free, tuple(assumed), measures=measures)
        return replace(statement, time=clock) if clock in names else statement

    def _ranges(self, each: Mapping[str, Any]) -> tuple[tuple[str, Expr, Expr], ...]:
        ranges: list[tuple[str, Expr, Expr]] = []
        for key, value in each.items():
            with located(f"each: {excerpt(key, 40)}"):
                index, variable = as_expr(key), self.definition.variables.get(key)
                if index.op != "name" or (index.name in self.scope.roles and variable is None):
                    raise InputError("an index is a state variable, or a name that the model does not use")
                if variable is not None and variable.labels:
                    raise InputError("it has named values; leave it out of 'each', and it runs over them")
                outer = [name for name, _, _ in ranges]
                first, last = (self.expand(end, list(map(index_name, outer))) for end in span(value))
                for end in (first, last):
                    if end.measured or not end.names <= {*outer, *self.definition.sizes}:
                        raise InputError(f"'{shown(end)}' may use only sizes, and the indices before it")
                ranges.append((self._indexed(index).name, first, last))
        return tuple(ranges)


def _unindexed(expr: Expr) -> Expr:
    return substitute(expr, {name: tree.name(index_name(name)) for name in expr.names})


def _has_its_times(condition: Expr, clock: str) -> bool:
    """Whether a claim says itself what is taken at a time: by `at`, or by a measure of a random time at the clock."""
    return any(node.op == "at" or (is_of_a_random_time(node) and clock in node.names) for node in condition.walk())


def _at(expr: Expr, time: Expr, clock: str) -> Expr:
    """Every measure at a time. The conditions stay outermost, and so do derivatives by the clock."""
    if not expr.measured or expr.op == "at":
        return expr
    if expr.op in tree.OPERATORS and not has_a_slope(expr, clock):
        return tree.node("at", expr, time)
    return expr.with_args(_at(arg, time, clock) for arg in expr.args)
