"""The elimination over rational functions of the parameters.

What is not rational in the parameters, such as `exp(-a)` or `min(a, b)`, becomes a further variable.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

from flint import fmpq, fmpz_mpoly

from derive import limits, progress
from derive.algebra.factored import Factor, Factored
from derive.algebra.factoring import factorise
from derive.chain.markov import MarkovChain
from derive.errors import UndefinedError
from derive.forms.fixed.extension import ExtensionRing
from derive.language import tree
from derive.language.balls import fraction, rational
from derive.language.evaluate import Evaluator, Value, is_exact, is_infinite
from derive.language.rewrite import specialise, substitute
from derive.language.tree import Exact, Expr
from derive.model import settings
from derive.solve.arithmetics import Field
from derive.solve.elimination import CarriedWeights, Weights
from derive.solve.network import Network
from derive.solve.solver import Solver

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=Solver)

SHORT = 300  # terms, up to which a polynomial is factorised, or its sign is looked for


class _NewVariable(Exception):
    """args[0] is an expression that the ring has no variable for; the work starts again with one."""


class RationalFunctions(Field):
    """Rational functions of `variables`: names, positive but for the `signed_names`, and irrational expressions."""

    keeps = frozenset({"min", "max", "abs"})

    def __init__(
        self, variables: Sequence[Expr], deadline: limits.Deadline, signed_names: Collection[str] = ()
    ) -> None:
        self.variables, self.signed_names = list(variables), signed_names
        self.ring = ExtensionRing(len(variables), deadline)
        self._positions = {expr: k for k, expr in enumerate(variables)}
        self.presumed: dict[Expr, None] = {}  # the conditions under which the measures of laws so far exist
        self.shares: frozenset[Expr] = frozenset()  # each parameter c for which the model has 1 - c
        self._powers: dict[tuple[int, int], Expr] = {}

    @property
    def is_independent(self) -> bool:
        """Whether the variables are all plain parameters; only then is a non-zero element not identically 0."""
        return all(expr.op in ("name", "index") for expr in self.variables)

    def variable(self, expr: Expr) -> Factored:
        if expr not in self._positions:
            raise _NewVariable(expr)
        return self.ring.variable(self._positions[expr])

    def number(self, value: Exact) -> Value:
        return self.ring.number(rational(value))

    def used(self, x: Factored) -> list[int]:
        return sorted({k for factor in x.powers for k, degree in enumerate(factor.polynomial.degrees()) if degree})

    def factorised(self, x: Factored, most: float = SHORT) -> Factored:
        """In lowest terms, and with irreducible factors, but for those of over `most` terms."""
        x = self.ring.reduced(x)
        result = self.ring.number(x.scale)
        for factor, exponent in x.powers.items():
            is_short = 1 < factor.terms <= most
            unit, parts = factorise(factor.polynomial) if is_short else (1, [(factor.polynomial, 1)])
            result *= self.ring.number(fmpq(unit)) ** exponent
            for part, count in parts:
                result *= self.ring.of(part) ** (int(count) * exponent)
        return result

    def doubtful_factors(self, value: Factored) -> list[Factor]:
        """Those that are not plainly positive."""
        others = [k for k, expr in enumerate(self.variables) if not _is_positive(expr, self.signed_names)]
        return [f for f in value.powers if not f.is_positive or any(f.polynomial.degrees()[k] for k in others)]

    def sign(self, value: Value) -> int | None:
        return None if self.doubtful_factors(value) else int(value.scale > 0) - int(value.scale < 0)

    def divide(self, above: Value, below: Value) -> Value:
        if not below:
            raise UndefinedError("division by zero")
        return above / below

    def function(self, op: str, *args: Value) -> Value:
        return self._opaque(Expr(op, tuple(map(self.to_tree, args))))

    def implicit(self, expr: Expr, values: Mapping[str, Value]) -> Value:
        return self._opaque(substitute(expr, {name: self.to_tree(value) for name, value in values.items()}))

    def refutes(self, condition: Expr, values: Mapping[str, Value]) -> bool:
        """It is not decided, but kept for the formula's domain."""
        self.presumed[substitute(condition, {name: self.to_tree(value) for name, value in values.items()})] = None
        return False

    def select(self, test: Value, positive: Value, otherwise: Value) -> Value:
        condition = tree.node("gt", self.to_tree(test), tree.ZERO)
        return self._opaque(tree.choice(condition, self.to_tree(positive), self.to_tree(otherwise)))

    def _opaque(self, expr: Expr) -> Value:
        expr = specialise(expr, {})
        return self.number(expr.value) if expr.op == "num" else self.variable(expr)

    def weights(self, network: Network, rates: Sequence[Value]) -> Weights:
        return CarriedWeights(self, network, self.multipliers(network, rates))

    def value_at(self, element: Factored, values: Mapping[str, Fraction]) -> fmpq:
        """The exact value of an element, where the variables are plain parameters."""
        point = [rational(Evaluator(values)(expr)) for expr in self.variables] or [fmpq(0)]
        result = element.scale
        for factor, exponent in element.powers.items():
            value = factor.at(point)
            if exponent < 0 and not value:
                raise UndefinedError("division by zero")
            result *= value**exponent
        return result

    def read(self, expr: Expr) -> Value:
        """The element of an expression in the variables."""
        return _Variables(self)(expr)

    def to_tree(self, value: Value) -> Expr:
        """A value as an expression, in lowest terms."""
        if is_exact(value):
            return tree.num(value)
        if is_infinite(value):
            return tree.INF if value > 0 else tree.neg(tree.INF)
        return self.reduced_tree(self.ring.reduced(value))

    def reduced_tree(self, element: Factored) -> Expr:
        scale = fraction(element.scale)
        above, below = (
            tree.mul(
                tree.num(abs(number)),
                *(tree.power(self.polynomial_tree(f.polynomial), tree.num(e)) for f, e in side),
            )
            for number, side in ((scale.numerator, element.side(1)), (scale.denominator, element.side(-1)))
        )
        quotient = tree.div(above, below) if element.powers else tree.num(abs(scale))
        return tree.neg(quotient) if scale < 0 else quotient

    def polynomial_tree(self, polynomial: fmpz_mpoly) -> Expr:
        terms = []
        for exponents, coefficient in polynomial.terms():
            factors = (self._power(k, int(e)) for k, e in enumerate(exponents) if e)
            term = tree.mul(tree.num(abs(int(coefficient))), *factors)
            terms.append(term if coefficient > 0 else tree.neg(term))
        return tree.add(*terms)

    def _power(self, position: int, exponent: int) -> Expr:
        if (position, exponent) not in self._powers:
            self._powers[position, exponent] = tree.power(self.variables[position], tree.num(exponent))
        return self._powers[position, exponent]


class _Variables(Evaluator):
    def __init__(self, field: RationalFunctions) -> None:
        super().__init__({}, field)
        self.field = field

    def __call__(self, expr: Expr) -> Value:
        is_variable = expr in self.field.variables or (expr.op in ("name", "index") and expr.name not in self.bound)
        return self.field.variable(expr) if is_variable else super().__call__(expr)


def _is_positive(expr: Expr, signed: Collection[str]) -> bool:
    if expr.op in ("sqrt", "add", "mul", "div", "pow"):
        return all(_is_positive(arg, signed) for arg in (expr.args[:1] if expr.op == "pow" else expr.args))
    if expr.op in ("name", "index"):
        return expr.name not in signed
    return expr.op == "exp" or (expr.op == "num" and expr.value > 0)


def parameter_tree(name: str) -> Expr:
    """The expression for a parameter, or for an entry such as `mu_r[2]`."""
    base, bracket, position = name.partition("[")
    return Expr("index", (tree.num(int(position[:-1])),), base) if bracket else tree.name(name)


def symbolically(
    chain: MarkovChain,
    given: Mapping[str, Fraction],
    exprs: Iterable[Expr],
    work: Callable[[Kind, RationalFunctions], Result],
    what: str,
    kind: type[Kind],
) -> Result:
    """Run `work` with a solver of some `kind`, in which the parameters not `given` are symbols.

    `exprs` are the expanded measures that it will ask for; their names that are not the model's become
    symbols too. `work` may be started again, with more variables.
    """
    definition = chain.definition
    settings.check_assumptions(definition, {**chain.sizes, **given})
    sources = [*exprs, *{atom for terms in chain.rates for atom, _ in terms}]
    used = {name for expr in sources for name in expr.names} - definition.sizes.keys() - definition.variables.keys()
    names = []
    for name in [*definition.parameters, *sorted(used - definition.parameters.keys())]:
        if name in used and name in definition.parameters and definition.parameters[name].is_list:
            names += _entries(chain, name, given, sources)
        elif name in used:
            names.append(name)
    free = [name for name in names if name not in given]
    variables = list(map(parameter_tree, free))
    deadline = limits.Deadline(what)
    while True:
        field = RationalFunctions(variables, deadline, definition.signed)
        field.shares = _shares(chain)
        values: dict[str, Value] = {name: value for name, value in given.items() if not name.endswith("[]")}
        values.update((name, field.ring.variable(k)) for k, name in enumerate(free))
        try:
            with progress.stage(f"deriving {what}"):
                return work(kind(chain, values, field), field)
        except _NewVariable as new:
            variables.append(new.args[0])
            deadline.check()


def _shares(chain: MarkovChain) -> frozenset[Expr]:
    nodes = (node for transition in chain.scope.transitions.values() for node in transition.rate.walk())
    taken = (node.args[1] for node in nodes if node.op == "add" and len(node.args) == 2 and node.args[0] == tree.ONE)
    return frozenset(term.args[0] for term in taken if term.op == "neg")


def over_symbols(work: Callable[[RationalFunctions], Result], what: str, positive: Collection[str] = ()) -> Result:
    """Run `work` in a field that has a variable for each name and irrational expression that it `read`s.

    Only the names that are `positive` have a sign.
    """
    variables: list[Expr] = []
    deadline = limits.Deadline(what)
    while True:
        signed = {name for variable in variables for name in variable.names}.difference(positive)
        try:
            return work(RationalFunctions(variables, deadline, signed))
        except _NewVariable as new:
            variables.append(new.args[0])
            deadline.check()


def _entries(chain: MarkovChain, name: str, given: Mapping[str, Fraction], sources: list[Expr]) -> list[str]:
    """The entries of a list: as many as it has by default, or as the rates use, unless it is set whole."""
    if f"{name}[]" in given:
        return []
    default = chain.definition.parameters[name].default
    nodes = [node for expr in sources for node in expr.walk() if node.op == "index" and node.name == name]
    length = max(len(default) if isinstance(default, tuple) else 0, 0, *(int(node.args[0].value) for node in nodes))
    limits.require("terms", 1000 * length, f"the list {name}")
    return [tree.element(name, k) for k in range(1, length + 1)]
