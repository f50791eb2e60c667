"""Shorthands that rest on themselves, such as w(n) = 1 if n == 0 else w(n - 1)*lambda/mu.

They cannot be written out for general sizes. So a claim keeps each use as a `recursion` node, which has the name of the
sequence, its indices, and last the `rules` of all the sequences that it needs. Within a `rule`, the indices are the
names #0, #1, ..., and a use of a sequence is a `term`. At fixed sizes each term is computed once.
"""

from collections.abc import Callable, Collection, Mapping

from derive import limits
from derive.errors import LimitError, UndefinedError
from derive.language import exact
from derive.language.evaluate import Arithmetic, Evaluator, Value
from derive.language.rewrite import transform
from derive.language.tree import BINDERS, Expr

Term = tuple[str, tuple[int, ...]]

_EFFORT_OF_A_TERM = 400  # in the units of `System.effort`


def has_a_recursion(expr: Expr) -> bool:
    return any(node.op == "recursion" for node in expr.walk())


def effort_of_recursions(expr: Expr, sizes: Mapping[str, int]) -> int:
    """About what its terms cost, if each index and each sum runs as far as the largest size; 0 without any."""

    def depth(node: Expr) -> int:
        inner = max(map(depth, node.args), default=0)
        return inner + 1 if node.op in BINDERS else inner

    rules = [node for node in expr.walk() if node.op == "rule"]
    loops = [sum(name.startswith("#") for name in rule.names) + depth(rule) for rule in rules]
    return sum(_EFFORT_OF_A_TERM * int((1 + max(sizes.values(), default=0)) ** count) for count in loops)


def sequences_among(functions: Mapping[str, Expr], names: Mapping[str, Expr]) -> frozenset[str]:
    """The functions that rest on themselves, and those by which one of these rests on another."""
    bodies = {("call", f): body for f, body in functions.items()} | {("name", x): body for x, body in names.items()}
    uses = {key: {(node.op, node.name) for node in body.walk()} & bodies.keys() for key, body in bodies.items()}
    reached = {key: set(own) for key, own in uses.items()}
    for middle in bodies:
        for own in reached.values():
            if middle in own:
                own |= reached[middle]
    circular = {key for key in bodies if key[0] == "call" and key in reached[key]}
    between = {key for start in circular for key in reached[start] if not circular.isdisjoint(reached[key])}
    return frozenset(name for op, name in between if op == "call")


def with_rules(expr: Expr, rule_of: Callable[[str], Expr]) -> Expr:
    """With each `term` as a `recursion`. `rule_of` gives the body of a sequence."""
    bodies: dict[str, Expr] = {}
    waiting = [expr]
    while waiting:
        for node in waiting.pop().walk():
            if node.op == "term" and node.name not in bodies:
                bodies[node.name] = rule_of(node.name)
                waiting.append(bodies[node.name])
    if not bodies:
        return expr
    rules = Expr("rules", tuple(Expr("rule", (body,), name) for name, body in bodies.items()))
    return transform(expr, lambda x: Expr("recursion", (*x.args, rules), x.name) if x.op == "term" else x)


class _Needed(Exception):
    """args[0] is a term that must be computed first."""


class Terms(Evaluator):
    """The terms of some sequences at one point. No term may wait for more than `longest` others in a row."""

    def __init__(self, rules: Expr, values: Mapping[str, Value], arithmetic: Arithmetic, longest: int) -> None:
        super().__init__(values, arithmetic)
        self.bodies = {rule.name: rule.args[0] for rule in rules.args}
        self.longest = longest * len(self.bodies)
        self.computed: dict[Term, Value] = {}

    def value(self, name: str, indices: Collection[Value]) -> Value:
        """By a stack of its own, since a recursion may be as deep as the chain is long."""
        wanted = _term(name, indices)
        waiting = {} if wanted in self.computed else {wanted: None}
        while waiting:
            limits.checkpoint(0)
            term = next(reversed(waiting))
            self.bound, self._terms = {f"#{k}": index for k, index in enumerate(term[1])}, 0
            try:
                self.computed[term] = self(self.bodies[term[0]])
                del waiting[term]
            except _Needed as needed:
                if needed.args[0] in waiting:
                    raise UndefinedError(f"{_shown(needed.args[0])} is defined by itself") from None
                if len(waiting) > self.longest:
                    raise LimitError(f"the recursion for {_shown(wanted)} comes to no starting value") from None
                waiting[needed.args[0]] = None
            except UndefinedError as error:
                raise UndefinedError(f"{_shown(term)} has none ({error.cause})") from None
        return self.computed[wanted]

    def special(self, expr: Expr) -> Value:
        if expr.op != "term":
            return super().special(expr)
        term = _term(expr.name, [self(index) for index in expr.args])
        if term not in self.computed:
            raise _Needed(term)
        return self.computed[term]


def _term(name: str, indices: Collection[Value]) -> Term:
    return name, tuple(exact.whole(index, f"an index of {name}") for index in indices)


def _shown(term: Term) -> str:
    return f"{term[0]}({', '.join(map(str, term[1]))})"
