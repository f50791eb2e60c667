"""How a model's expressions come by roots, laws, random times and their measures.

The parser leaves these as calls, so that their names stay free for a user's own. They become nodes of their own in two
steps: `recognised` reads each call, and once the shorthands are written out, `resolved` checks what each is applied to.
"""

from collections.abc import Collection, Iterable

from derive.errors import InputError, Unavailable, UndefinedError, excerpt, suggestion
from derive.language import root_sums, tree
from derive.language.laws import FAMILIES, closed, conditions, family, law_of, measure
from derive.language.laws.families import folded
from derive.language.laws.measures import check_order, is_plain
from derive.language.printer import to_text
from derive.language.quotients import collapsed
from derive.language.rewrite import transform
from derive.language.tree import BINDING, FALSE, LAW_MEASURES, ONE, RANDOM_TIMES, ROOT_SUMS, ZERO, Expr
from derive.model.definition import Definition, Law

GENERAL = tree.name("general")
KNOWN = f"the laws are general, {', '.join(FAMILIES)}"
PHASE_TYPE = "those are exponential, erlang, hyperexponential and phase_type"

_FEW_PHASES = 3

_USAGE = {  # the numbers of arguments, and how it is written
    "root": ((4,), "root(f, z, a, b), the zero of f as a function of z between a and b"),
    "rootsum": ((3,), "rootsum(x, r, f), the sum of x over the roots r of the polynomial f"),
    "rootprod": ((3,), "rootprod(x, r, f), the product of x over the roots r of the polynomial f"),
    "sin": ((1,), "sin(x)"),
    "cos": ((1,), "cos(x)"),
    "laplace": ((2,), "laplace(measure, s)"),
    "passage": ((1,), "passage(condition)"),
    "stay": ((1,), "stay(condition)"),
    "wait": ((2,), "wait(transition, x), as in wait(arrival, n)"),
    "moment": ((2,), "moment(T, k)"),
    "variance": ((1,), "variance(T)"),
    "cdf": ((2,), "cdf(T, t)"),
    "density": ((2,), "density(T, t)"),
    "quantile": ((2,), "quantile(T, p)"),
    "lst": ((2, 3), "lst(T, s), or lst(T, s, k) for its k-th derivative"),
    "pgf": ((2, 3), "pgf(X, z), or pgf(X, z, k) for its k-th derivative"),
}
FUNCTIONS = (*_USAGE, *FAMILIES)
_OPS = frozenset({"law", "list", *LAW_MEASURES, *RANDOM_TIMES})


def bound(call: Expr) -> Expr:
    """A call of `root` or `wait` as a node, in which the argument that is only a name is no longer a free name."""
    args = call.args
    if call.op == "call" and call.name == "root" and len(args) == 4 and args[1].op == "name":
        return tree.root(args[0], args[1].name, *args[2:])
    if call.op == "call" and call.name in ROOT_SUMS and len(args) == 3 and args[1].op == "name":
        return tree.over_roots(call.name, args[0], args[1].name, args[2])
    if call.op == "call" and call.name == "wait" and len(args) == 2:
        return Expr("wait", args[1:], to_text(args[0]).replace(" ", ""))
    return call


def names_used(expr: Expr) -> frozenset[str]:
    """The free names of an expression as it was parsed, without those of transitions."""
    return transform(expr, lambda node: ZERO if node.op == "flow" else bound(node)).names


def require_family(expr: Expr, known: Collection[str]) -> None:
    """Raise the error for a misspelt law."""
    if (expr.op == "call" and expr.name not in FAMILIES) or (expr.op == "name" and expr.name not in known):
        hint = f"; write {expr.name}(...)" if expr.name in FAMILIES else suggestion(expr.name, ["general", *FAMILIES])
        raise InputError(f"'{excerpt(to_text(expr))}' is not a law{hint}")


class Resolver:
    """Reads the roots, laws and random times in the expressions of one model."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._general = {name for name, law in definition.laws.items() if law.is_general}
        self._counts: dict[str, bool] = {}  # for each law of which it is known, whether it is that of a count
        for transition in definition.transitions.values():
            self._counts.update((name, True) for _, name in transition.draw)
        for transition in definition.transitions.values():
            self._counts.update((name, False) for name in (transition.after, *transition.restart))
        self._declared: set[Expr] = set()  # whose arguments are checked whenever values are set

    def declare(self, name: str, law: Expr) -> None:
        self._counts[name] = family(law).is_count
        self._declared.add(law)

    def is_random(self, expr: Expr) -> bool:
        return expr.op == "law" or expr.op in RANDOM_TIMES or (expr.op == "name" and expr.name in self._general)

    def is_count(self, expr: Expr) -> bool | None:
        """None for a general law that has no default, and that no transition uses."""
        if expr.op == "name":
            return self._counts.get(expr.name)
        return expr.op == "law" and family(expr).is_count

    def require_number(self, expr: Expr) -> None:
        text = expr.name if expr.op == "name" else ""
        if expr.op == "list":
            raise InputError(f"'{excerpt(to_text(expr))}' is a list, which only a law takes", "group with ( )")
        if self.is_random(expr):
            hint = f"take a measure of it, such as its mean, moment({text or 'T'}, 1)"
            raise InputError(f"'{excerpt(to_text(expr))}' is random, and not a number", hint)

    def recognised(self, expr: Expr, names: Collection[str], calls: Collection[str]) -> Expr:
        """`names` are the model's own, and `calls` are functions that the caller gives another meaning."""

        def rule(node: Expr) -> Expr:
            if node.op != "call" or node.name in calls or node.name not in FUNCTIONS:
                return node
            try:
                return self._node(node)
            except InputError:
                if node.name in names and len(node.args) == 1:  # gamma(1 - p) is a product without its sign
                    return node
                raise

        return transform(expr, rule) if any(node.op == "call" for node in expr.walk()) else expr

    def _node(self, call: Expr) -> Expr:
        name, args = call.name, call.args
        if name in FAMILIES:
            return law_of(name, args)
        counts, usage = _USAGE[name]
        if len(args) not in counts or (name in BINDING and args[1].op != "name"):
            raise InputError(f"write {usage}")
        if name == "variance":
            first, second = (measure("moment", args[0], k) for k in (1, 2))
            return tree.sub(second, tree.power(first, tree.num(2)))
        node = bound(call) if name in (*BINDING, "wait") else Expr(name, args)
        if name in ROOT_SUMS:
            root_sums.check(node)
        if name == "wait" and node.name not in self.definition.transitions:
            hint = suggestion(node.name, self.definition.transitions)
            raise InputError(f"wait: there is no transition '{excerpt(node.name)}'{hint}")
        return node

    def resolved(self, expr: Expr) -> Expr:
        """Checked, with each measure of a given law written out if its formula holds for all values."""
        if expr.names.isdisjoint(self._general) and not any(node.op in _OPS for node in expr.walk()):
            return expr
        return transform(expr, self._checked)

    def _checked(self, node: Expr) -> Expr:
        for arg in node.args[1:] if node.op in LAW_MEASURES else node.args:
            if not (arg.op == "list" and node.op in ("law", "list")):
                self.require_number(arg)
        if node.op == "law":
            for condition, words in family(node).requirements():
                if not condition.names and folded(condition) == FALSE:
                    raise InputError(f"{excerpt(to_text(node))} needs {words}")
        return self._measure(node) if node.op in LAW_MEASURES else node

    def _measure(self, node: Expr) -> Expr:
        op, subject = node.op, node.args[0]
        text = excerpt(to_text(subject))
        if not self.is_random(subject):
            hint = "; for a quantity x of the state, write mean(x^2) and so on" if op == "moment" else ""
            raise InputError(f"{op}: '{text}' is not a law or a random time{hint}")
        if op != "moment" and self.is_count(subject) == (op != "pgf"):
            kind = "a time, so take its lst" if op == "pgf" else "a count, which has moment, variance and pgf"
            raise InputError(f"{op}: '{text}' is {kind}")
        node = measure(op, subject, *map(folded, node.args[1:]))
        check_order(node)
        if subject.op in RANDOM_TIMES:
            if any(arg.measured for arg in node.args[1:]):
                raise InputError(f"{op}({text}, ...) has another measure inside it")
            is_lifetime = op == "moment" and subject.op == "passage" and node.args[1] == ONE
            return tree.node("time_to", *subject.args) if is_lifetime else node
        return node if subject.op == "name" else self._written_out(node)

    def _written_out(self, node: Expr) -> Expr:
        positive, is_declared = self.definition.positive, node.args[0] in self._declared
        node = folded(node)
        law, point = node.args[:2]
        for condition, words in conditions(node):
            if folded(condition) == FALSE:
                raise UndefinedError(f"{excerpt(to_text(node))} does not exist: {words}")
        needed = [*conditions(node), *(() if is_declared else family(law).requirements())]
        may_divide_by_zero = node.op == "lst" and law.name == "uniform" and point.op != "num"
        is_long = law.name == "phase_type" and len(law.args[0].args) > _FEW_PHASES and bool(node.names)
        if may_divide_by_zero or is_long or not all(is_plain(condition, positive) for condition, _ in needed):
            return node
        return closed(node, positive) or node


def assumptions(laws: Iterable[Law], parameters: Collection[str]) -> list[Expr]:
    """What the given laws require of sizes and parameters, beyond that these are positive."""
    given = [law.law for law in laws if law.law is not None and not law.is_general]
    needed = (folded(condition) for law in given for condition, _ in family(law).requirements())
    return [
        x
        for x in dict.fromkeys(needed)
        if collapsed(x) != tree.TRUE and not is_plain(x, parameters) and not _is_wholeness(x)
    ]


def _is_wholeness(condition: Expr) -> bool:
    """Whether it says that a size is whole."""
    return condition.op == "eq" and condition.args[1].op == "name" and condition.args[0].op == "floor"


def defaults(laws: Iterable[Law]) -> dict[str, Expr]:
    """The default of each general law that has one, for `put_laws`."""
    return {law.name: law.law for law in laws if law.is_general and law.law is not None}


def mean_over(count: Law, index: str, expr: Expr) -> Expr:
    """The mean of an expression in which an index has the law of a count."""
    if index not in expr.names:
        return expr
    if count.is_general or count.law is None:
        cause = f"flow: the guard or the rate uses '{index}', which is drawn from the general law {count.name}"
        raise Unavailable(cause, "give that law, or use the count in 'to' alone")
    own = family(count.law)
    return Expr("sum", (tree.mul(own.mass(tree.name(index)) or ZERO, expr), ONE, own.largest), index)
