"""The derivative of an expression by one of its names, as an expression."""

from derive.errors import Unavailable, excerpt
from derive.language import tree
from derive.language.laws import closed, family, measure
from derive.language.laws.families import folded
from derive.language.laws.measures import order_of
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import LAW_MEASURES, ONE, ZERO, Expr


def derivative(expr: Expr, name: str) -> Expr:
    """It holds between kinks and jumps. A root is differentiated implicitly: dz = -df/(the derivative of f by z)."""
    return Derivative(name)(expr)


def _times(*factors: Expr) -> Expr:
    return ZERO if ZERO in factors else tree.mul(*factors)


def _over(above: Expr, below: Expr) -> Expr:
    return ZERO if above == ZERO else tree.div(above, below)


class Derivative:
    def __init__(self, name: str) -> None:
        self.name = name
        self.done: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        if self.name not in expr.names:
            return ZERO
        if expr not in self.done:
            self.done[expr] = self.step(expr)
        return self.done[expr]

    def step(self, expr: Expr) -> Expr:
        op, args = expr.op, expr.args
        if op == "name":
            return ONE
        x = args[0]
        if op == "add":
            return tree.add(*map(self, args))
        if op == "neg":
            return tree.neg(self(x))
        if op == "mul":
            return tree.add(*(_times(*args[:k], self(arg), *args[k + 1 :]) for k, arg in enumerate(args)))
        if op == "div":
            return _over(tree.sub(self(x), _times(expr, self(args[1]))), args[1])
        if op == "pow":
            lower = tree.power(x, folded(tree.sub(args[1], ONE)))
            return tree.add(_times(args[1], lower, self(x)), _times(expr, tree.node("log", x), self(args[1])))
        if op == "exp":
            return _times(expr, self(x))
        if op in tree.WAVES:
            return _times(tree.node("cos", x) if op == "sin" else tree.neg(tree.node("sin", x)), self(x))
        if op in tree.ROOT_SUMS:
            return self.over_roots(expr)
        if op in ("sqrt", "log"):
            return _over(self(x), x if op == "log" else tree.mul(tree.num(2), expr))
        if op == "if":
            return tree.choice(x, self(args[1]), self(args[2]))
        if op == "abs":
            return tree.choice(tree.node("ge", x, ZERO), self(x), tree.neg(self(x)))
        if op in ("min", "max"):
            rest = args[1] if len(args) == 2 else Expr(op, args[1:])
            return tree.choice(tree.node("le" if op == "min" else "ge", x, rest), self(x), self(rest))
        if op in tree.BINDING:
            return self.binder(expr, ZERO if expr.name == self.name else self(x))
        if op in LAW_MEASURES and x.op in ("law", "name"):
            return self.of_a_law(expr)
        raise self.unknown(expr)

    def unknown(self, expr: Expr) -> Unavailable:
        what = f"{expr.op}({expr.args[0].name}(...), ...)" if expr.op in LAW_MEASURES else excerpt(to_text(expr))
        return Unavailable(f"this derivative of {what} is not available")

    def over_roots(self, expr: Expr) -> Expr:
        """Each root r moves by -df/f'(r)."""
        (term, f), r = expr.args[0].args, expr.name
        slope = tree.sub(self(term), _times(derivative(term, r), _over(self(f), derivative(f, r))))
        if expr.op == "rootsum":
            return tree.over_roots("rootsum", slope, r, f)
        return _times(expr, tree.over_roots("rootsum", _over(slope, term), r, f))

    def binder(self, expr: Expr, inner: Expr) -> Expr:
        body, ends = expr.args[0], expr.args[1:]
        if expr.op == "root":
            return substitute(tree.neg(_over(inner, derivative(body, expr.name))), {expr.name: expr})
        if any(self.name in end.names for end in ends):
            raise self.unknown(expr)
        if expr.op == "sum":
            return expr.with_args((inner, *ends))
        return _times(expr, Expr("sum", (_over(inner, body), *ends), expr.name))

    def of_a_law(self, expr: Expr) -> Expr:
        op, (law, point), order = expr.op, expr.args[:2], order_of(expr)
        if self.name in order.names:
            raise self.unknown(expr)
        is_uniform_transform = op == "lst" and law.op == "law" and law.name == "uniform"
        if self.name in law.names and not is_uniform_transform and (formula := closed(expr, ())) is not None:
            return self(formula)
        if op == "quantile":  # cdf(q) = p
            moved = substitute(self(measure("cdf", law, tree.name("#q"))), {"#q": expr})
            return _over(tree.sub(self(point), moved), measure("density", law, expr))
        return tree.add(self.by_arguments(expr), self.by_point(expr))

    def by_point(self, expr: Expr) -> Expr:
        op, (law, point) = expr.op, expr.args[:2]
        if self.name not in point.names:
            return ZERO
        if op in ("lst", "pgf"):
            higher = expr.with_args((law, point, folded(tree.add(order_of(expr), ONE)), *expr.args[3:]))
            return _times(higher, self(point))
        if op == "cdf":
            return _times(measure("density", law, point), self(point))
        if (formula := closed(expr, ())) is not None:
            return self(formula)
        if law.op != "law" or (slope := family(law).density_slope(point)) is None:
            raise self.unknown(expr)
        return _times(slope, self(point))

    def by_arguments(self, expr: Expr) -> Expr:
        law, terms = expr.args[0], []
        for position, arg in enumerate(law.args):
            if self.name in arg.names:
                if (slope := family(law).slope(expr, position)) is None:
                    raise self.unknown(expr)
                terms.append(_times(slope, self(arg)))
        return tree.add(*terms)
