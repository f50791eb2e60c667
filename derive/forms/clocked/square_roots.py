"""To a field of rational functions, r = sqrt(D) is a variable like any other. Here r^2 = D is put to use."""

from collections.abc import Iterator

from flint import fmpz_mpoly

from derive.algebra.factored import Factored, Ring
from derive.forms.fixed.rational import RationalFunctions
from derive.language import tree
from derive.language.evaluate import Evaluator, Value
from derive.language.rewrite import transform


def coefficients(ring: Ring, polynomial: fmpz_mpoly, position: int) -> list[Factored]:
    """Those of the powers of one variable."""
    parts: list[dict[tuple[int, ...], int]] = [{} for _ in range(int(polynomial.degrees()[position]) + 1)]
    for powers, c in polynomial.terms():
        parts[powers[position]][(*powers[:position], 0, *powers[position + 1 :])] = int(c)
    return [ring.of(ring.context.from_dict(part)) for part in parts]


def without_squares(field: RationalFunctions, value: Value) -> Value:
    """The same value, with a + b r above the line and c + d r below it."""
    for position, square in _roots(field) if isinstance(value, Factored) and value else ():
        r = field.ring.variable(position)
        (a, b), (c, d) = (_split(field.ring, side, position, square) for side in value.expanded())
        value = field.ring.reduced(field.divide(a + b * r, c + d * r))
    return value


def rationalised(field: RationalFunctions, value: Factored) -> Factored:
    """The same value as u + v r, where the conjugate c - d r of its divisor is not zero either."""
    for position, square in _roots(field) if value else ():
        (a, b), (c, d) = (_split(field.ring, side, position, square) for side in value.expanded())
        above = a * c - b * d * square + (b * c - a * d) * field.ring.variable(position)
        value = field.ring.reduced(field.divide(above, c * c - d * d * square))
    return value


def _roots(field: RationalFunctions) -> Iterator[tuple[int, Factored]]:
    """The position of each variable that is a square root, and its square."""
    names = {variable: tree.name(f"#{k}") for k, variable in enumerate(field.variables)}
    evaluate = Evaluator({name.name: field.ring.variable(k) for k, name in enumerate(names.values())}, field)
    for position, variable in enumerate(field.variables):
        if variable.op == "sqrt" and variable.args[0].names <= {x.name for x in field.variables if x.op == "name"}:
            yield position, field.lift(evaluate(transform(variable.args[0], lambda node: names.get(node, node))))


def _split(ring: Ring, polynomial: fmpz_mpoly, position: int, square: Factored) -> tuple[Factored, Factored]:
    """a and b of a + b r."""
    parts = [ring.number(0), ring.number(0)]
    for power, c in enumerate(coefficients(ring, polynomial, position)):
        parts[power % 2] += c * square ** (power // 2)
    return parts[0], parts[1]
