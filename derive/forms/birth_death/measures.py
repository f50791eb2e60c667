"""Arithmetic on measures. It is done on terms, so that what cancels does: the Z of `L/throughput`, say."""

from collections.abc import Mapping
from functools import cached_property

from derive.errors import UndefinedError
from derive.forms.birth_death import marks
from derive.forms.birth_death.passage import Passage
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.birth_death.stationary import Stationary
from derive.forms.birth_death.terms import Term, product
from derive.forms.birth_death.work import Work
from derive.forms.birth_death.writing import Total, as_term, gathered, shifted_binomials, write_total
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import BINDERS, INF, ONE, ZERO, Expr
from derive.logic.branching import joined

UNDEFINED = tree.node("div", ZERO, ZERO)
EXACTLY = "="  # starts a hint that is the name itself

Value = Total | Expr  # an expression where it is infinite or undefined, which the algebra must not touch
_LONG = 12


class Measures:
    """The measures of one case. `names` are those of the model's own measures, which make good names of parts."""

    def __init__(self, work: Work, weight: str, names: Mapping[Expr, str]) -> None:
        self.work = work
        self.weight = weight
        self.names = names
        self._known: dict[Expr, Value] = {}
        self._is_compound = False

    @cached_property
    def stationary(self) -> Stationary:
        return Stationary(self.work, self.weight)

    @property
    def is_stationary(self) -> bool:
        return "stationary" in vars(self)

    @property
    def normaliser(self) -> Expr:
        return self._tree([self.stationary.normaliser])

    def written(self, expr: Expr) -> Expr:
        self._is_compound = sum(node.op in tree.OPERATORS for node in expr.walk()) > 1
        return self._tree(self._value(expr))

    def _tree(self, value: Value) -> Expr:
        return value if isinstance(value, Expr) else write_total(value, self.work.region)

    def _operand(self, expr: Expr) -> Value:
        """A value; as a named part if it is a long measure that has a name, or is an operator."""
        value = self._value(expr)
        hint = (
            EXACTLY + self.names[expr]
            if expr in self.names
            else "E" * (expr.op in tree.OPERATORS and self._is_compound)
        )
        if isinstance(value, Expr) or not hint or all(term.is_rational for term in value):
            return value
        is_short = marks.length(self._tree(value)) <= _LONG * (1 if expr in self.names else 3)
        return value if is_short else [as_term(value, self.work.region, hint)]

    def _value(self, expr: Expr) -> Value:
        if expr not in self._known:
            self._known[expr] = self._compute(expr)
        return self._known[expr]

    def _compute(self, expr: Expr) -> Value:
        work, op, args = self.work, expr.op, expr.args
        if not expr.measured:
            if INF in expr.walk():
                return INF if expr == INF else expr
            return gathered([Term.read(work.region.simplify(expr), work.region)], work.region)
        if op == "mean":
            return self.stationary.mean(args[0])
        if op in ("time_to", "total", "reach"):
            first = args[0] if op != "time_to" else ONE
            passage = Passage(work, args[-1], **{"goal" if op == "reach" else "reward": first})
            found = passage.value(work.line.start)
            return INF if found is None else found
        if op == "at" and args[1] == INF:
            return self._value(args[0])
        if op in ("at", "diff"):
            what = "a value at a time" if op == "at" else "a derivative"
            raise NoGeneralForm(f"{what} is available only for a finite chain at fixed sizes")
        if op in BINDERS:
            return [Term.atom(self._series(expr))]
        if op == "if" and not (test := self._with_infinity(args[0])).measured:
            return self._value(args[1] if work.holds(test) else args[2])
        if op in tree.CONDITIONS or op == "if":
            return [Term.atom(self._opaque(expr))]
        return self._quotient(expr) or self._arithmetic(expr, [self._operand(arg) for arg in args])

    def _quotient(self, expr: Expr) -> Total | None:
        """One weight over one sum, as Engset's call congestion is: the normaliser cancels."""
        if expr.op != "div" or expr.args[1].op != "mean" or self.work.numeric:
            return None
        factors = expr.args[0].args if expr.args[0].op == "mul" else expr.args[:1]
        values = [*map(self._value, factors), self.stationary.mean(expr.args[1].args[0], by_flow=False)]
        terms = [value[0] for value in values if not isinstance(value, Expr) and len(value) == 1]
        if len(terms) < len(values):
            return None
        region = self.work.region
        result = shifted_binomials(product(terms[:-1]), region) / terms[-1]
        return [result] if marks.length(self._tree([result])) <= 3 * _LONG else None

    def _with_infinity(self, test: Expr) -> Expr:
        """A condition with its comparisons of measures with inf decided, as in `time_to(c) < inf`."""
        if test.op in ("and", "or", "not"):
            return specialise(test.with_args(map(self._with_infinity, test.args)), {})
        if test.op in tree.COMPARISONS and test.measured:
            values = [self._value(arg) for arg in test.args]
            kinds = [1 if x is INF else None if isinstance(x, Expr) else 0 for x in values]
            if 1 in kinds and None not in kinds:
                return specialise(test.with_args(tree.num(kind or 0) for kind in kinds), {})
        return test

    def _opaque(self, expr: Expr) -> Expr:
        if expr.measured and (expr.op in tree.CONDITIONS or expr.op == "if"):
            return expr.with_args(map(self._opaque, expr.args))
        return self._tree(self._operand(expr)) if expr.measured else expr

    def _arithmetic(self, expr: Expr, values: list[Value]) -> Value:
        op, region = expr.op, self.work.region
        totals = [value for value in values if not isinstance(value, Expr)]
        if UNDEFINED in (value for value in values if isinstance(value, Expr)):
            return UNDEFINED
        if len(totals) < len(values):
            if op == "div" and totals and values[1] is INF:
                return []
            return (
                INF
                if op == "add" and all(v is INF for v in values if isinstance(v, Expr))
                else expr.with_args(map(self._tree, values))
            )
        if op == "add":
            return gathered((term for terms in totals for term in terms), region)
        if op == "neg":
            return [-term for term in totals[0]]
        factors = [as_term(terms, region) for terms in totals]
        try:
            if op in ("mul", "div"):
                return gathered([product(factors) if op == "mul" else factors[0] / factors[1]], region)
            if op == "pow" and expr.args[1].op == "num" and expr.args[1].value.denominator == 1:
                return gathered([factors[0] ** int(expr.args[1].value)], region)
        except UndefinedError:
            return UNDEFINED
        return [Term.atom(expr.with_args(map(self._tree, values)))]

    def _series(self, expr: Expr) -> Expr:
        """A sum of measures over an index, with the cases of its term inside it."""
        work = self.work
        body, first, last = expr.args
        if expr.name == work.index or first.measured or last.measured:
            raise NoGeneralForm(f"a {expr.op} of measures needs an index of its own, and bounds in the sizes")
        index = work.fresh(expr.name)
        body = substitute(body, {expr.name: tree.name(index)})
        inner = Measures(work, self.weight, {})
        if any(node.op == "mean" for node in body.walk()):
            inner.stationary = self.stationary
            self.stationary.normaliser  # noqa: B018  its cases are those of the whole

        def unnamed(node: Expr) -> Expr:
            return (
                marks.written_out(node) if node.op == "call" and node.name[0] == "#" and index in node.names else node
            )

        def term() -> Expr:
            inner._known = {}
            return transform(inner.written(body), unnamed)

        leaves = work.cases(term, work.region.over(index, first, last))
        return Expr(expr.op, (joined([(leaf.path, leaf.value) for leaf in leaves]), first, last), index)
