"""Substitution, and folding what is known into numbers."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction

from derive import limits
from derive.language import exact, tree
from derive.language.tree import BINDERS, BINDING, CONDITIONS, FALSE, ONE, TRUE, ZERO, Exact, Expr


def transform(expr: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every subexpression, from the leaves up."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = rule(node.with_args(map(visit, node.args)))
        return done[node]

    return visit(expr)


def substitute(expr: Expr, replacements: Mapping[str, Expr], capture: Collection[str] = ()) -> Expr:
    """Replace free names. A sum's index is renamed where it would capture a name outside `capture`."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if not any(name in replacements for name in node.names):
            return node
        if node.op == "name":
            return replacements[node.name]
        if node not in done:
            done[node] = binder(node) if node.op in BINDING else node.with_args(map(visit, node.args))
        return done[node]

    def binder(node: Expr) -> Expr:
        body, index = node.args[0], node.name
        inner = {name: replacements[name] for name in body.names if name != index and name in replacements}
        incoming = {name for new in inner.values() for name in new.names}
        if index in incoming and index not in capture:
            index = fresh_name(index, incoming | body.names)
            inner[node.name] = tree.name(index)
        return Expr(node.op, (substitute(body, inner, capture), *map(visit, node.args[1:])), index)

    return visit(expr)


def fresh_name(wanted: str, taken: Collection[str]) -> str:
    name, count = wanted, 0
    while name in taken:
        count += 1
        name = f"{wanted}_{count}"
    return name


def specialise(expr: Expr, values: Mapping[str, Exact]) -> Expr:
    """Put in the given values and fold: known branches are taken, and sums with known bounds written out."""
    return _Folder(values)(expr)


def put_in(expr: Expr, values: Mapping[str, Exact]) -> Expr:
    """`specialise` for a reader: a sum such as 1 - p does not begin with its minus."""

    def plus_first(node: Expr) -> Expr:
        is_backwards = node.op == "add" and tree.has_minus(node.args[0])
        return node.with_args(sorted(node.args, key=tree.has_minus)) if is_backwards else node

    return transform(specialise(expr, values), plus_first)


class _Folder:
    def __init__(self, values: Mapping[str, Exact], budget: list[int] | None = None) -> None:
        self.values = values
        self.done: dict[Expr, Expr] = {}
        self.terms = budget or [0]  # shared with the folders of inner sums

    def __call__(self, expr: Expr) -> Expr:
        if expr not in self.done:
            self.done[expr] = self.fold(expr)
        return self.done[expr]

    def fold(self, expr: Expr) -> Expr:
        op = expr.op
        if op == "name":
            return tree.num(self.values[expr.name]) if expr.name in self.values else expr
        if not expr.args:
            return expr
        if op == "if":
            test = self(expr.args[0])
            if test in (TRUE, FALSE):
                return self(expr.args[1 if test == TRUE else 2])
            return tree.choice(test, self(expr.args[1]), self(expr.args[2]))
        if op in ("and", "or"):
            decisive, kept = FALSE if op == "and" else TRUE, []
            for arg in map(self, expr.args):
                if arg == decisive:
                    return arg
                kept.append(arg)
            return tree.conjunction(*kept) if op == "and" else tree.disjunction(*kept)
        if op in BINDERS:
            return self.series(expr)
        if op in BINDING:
            outer = {name: value for name, value in self.values.items() if name != expr.name}
            return expr.with_args((specialise(expr.args[0], outer), *map(self, expr.args[1:])))
        if op in ("diff", "elasticity"):  # its parameter must stay symbolic
            measure, parameter = expr.args
            others = {k: v for k, v in self.values.items() if k.partition("[")[0] != parameter.name}
            return expr.with_args(specialise(arg, others) for arg in (measure, parameter))
        args = [self(arg) for arg in expr.args]
        known = [constant(arg) for arg in args]
        if op == "index" and known[0] is not None:
            key = tree.element(expr.name, exact.whole(known[0], f"the index of {expr.name}"))
            return tree.num(self.values[key]) if key in self.values else expr.with_args(args)
        if op in exact.FUNCTIONS and None not in known:
            try:
                value = exact.FUNCTIONS[op](*known)
            except exact.Irrational:
                return expr.with_args(args)
            return (TRUE if value else FALSE) if op in CONDITIONS else tree.num(value)
        return _tidy(expr.with_args(args))

    def series(self, expr: Expr) -> Expr:
        body, index = expr.args[0], expr.name
        ends = [self(end) for end in expr.args[1:]]
        outer = {name: value for name, value in self.values.items() if name != index}
        if any(constant(end) is None for end in ends):
            return expr.with_args((_Folder(outer, self.terms)(body), *ends))
        first, last = (exact.whole(constant(end), f"a bound of {expr.op}") for end in ends)
        self.terms[0] += max(last - first + 1, 0)
        limits.require("terms", self.terms[0], f"the {expr.op} over {index}")
        parts = tuple(_Folder({**outer, index: k}, self.terms)(body) for k in range(first, last + 1))
        return _tidy(Expr("add" if expr.op == "sum" else "mul", parts))


def constant(expr: Expr) -> Exact | None:
    """The value of a number, a named value, `true` or `false`; otherwise None."""
    if expr.op in ("num", "label"):
        return exact.plain(expr.value)
    return int(expr.op == "true") if expr.op in ("true", "false") else None


def _tidy(expr: Expr) -> Expr:
    """Gather the numbers of a sum or a product, and drop what has no effect."""
    op, args = expr.op, expr.args
    if op in ("add", "mul"):
        number, rest = Fraction(1 if op == "mul" else 0), []
        for arg in (part for outer in args for part in (outer.args if outer.op == op else (outer,))):
            value = constant(arg)
            if value is None:
                rest.append(arg)
            else:
                number = number + value if op == "add" else number * value
        if op == "add":
            return tree.add(*rest, tree.num(number))
        product = tree.mul(tree.num(abs(number)), *rest)
        return ZERO if not number else product if number > 0 else tree.neg(product)
    if op == "neg":
        return tree.neg(args[0])
    if op == "div":
        return tree.div(*args)
    if op == "pow":
        return ONE if args[1] == ZERO else tree.power(*args)
    return expr
