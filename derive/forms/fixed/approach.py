"""How parameters tend to a point: in terms of a small h > 0, as a + h, a - h or 1/h."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from derive.chain.markov import MarkovChain
from derive.errors import InputError, excerpt, located, suggestion
from derive.forms.fixed.rational import parameter_tree
from derive.language import tree
from derive.language.grids import pieces
from derive.language.inputs import as_expr, as_name
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import INF, ONE, ZERO, Expr
from derive.model.scope import PARAMETER, SIZE

_TIME = "t"


@dataclass(frozen=True)
class Approach:
    """The `names` tend to `point`, from above (side 1) or below (-1). Several are each multiplied by h, or by 1/h.

    One parameter that `is_signed` has two sides at 0 too, and may tend to -inf, as -1/h with the side -1.
    """

    names: tuple[str, ...]
    point: Expr = ZERO
    side: int = 1
    is_signed: bool = False

    @property
    def is_infinite(self) -> bool:
        return self.point in (INF, tree.neg(INF))

    @property
    def is_interior(self) -> bool:
        return not self.is_infinite and (self.is_signed or self.point != ZERO)

    def power(self, count: int) -> tuple[Expr, Expr]:
        """h^count above and below the line, up to the sign of the side. Several parameters keep their sum as h."""
        base = tree.add(*map(parameter_tree, self.names), tree.neg(self.point) if self.is_interior else ZERO)
        power = tree.power(base, tree.num(abs(count))) if count else ONE
        return (power, ONE) if (count > 0) != self.is_infinite else (ONE, power)

    def magnitude(self, count: int) -> Expr:
        return tree.div(*self.power(count))

    def __str__(self) -> str:
        text = f"{', '.join(self.names)} -> {to_text(self.point)}"
        return f"{text} in proportion" if len(self.names) > 1 else text


def approach(
    chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction], parameters: Any, point: Any
) -> tuple[Approach, Expr]:
    """What a user asks for, checked; and the measure, which is at time t if the series is in the time."""
    definition = chain.definition
    listed = pieces(parameters) if isinstance(parameters, str) else parameters
    names = tuple(dict.fromkeys(as_name(x).strip() for x in (listed if isinstance(listed, list | tuple) else [listed])))
    if names == (_TIME,) and _TIME not in {*definition.parameters, *definition.sizes}:
        if not measure.measured:
            raise InputError("only a measure of a finite chain has a series in the time")
        if as_expr(point) == INF:
            raise InputError(
                "the measure as the time grows is its plain formula", "ask for that, with no limit or series"
            )
        if as_expr(point) != ZERO or _TIME in chain.scope.roles:
            raise InputError("a series in the time is about t = 0, in a model that has no other use for the name t")
        return Approach(names), tree.node("at", measure, tree.name(_TIME))
    for name in names or ("",):
        base, bracket, position = name.partition("[")
        if name in definition.sizes:
            raise InputError(f"'{name}' is a size, which is fixed here; series and limits are in parameters")
        if base not in definition.parameters:
            raise InputError(f"'{excerpt(name)}' is not a parameter{suggestion(name, definition.parameters)}")
        if definition.parameters[base].is_list != bool(bracket) or (bracket and not position[:-1].isdecimal()):
            raise InputError(f"'{excerpt(name)}' is not a single parameter, or one entry of a list such as {base}[1]")
        if name in given:
            raise InputError(f"'{name}' is set to a value, so it cannot vary")
    with located(f"the point that {', '.join(names)} tends to"):
        target = specialise(chain.scope.expand(as_expr(point), allowed=(SIZE, PARAMETER)), {**chain.sizes, **given})
        if any(to_text(node) in names for node in target.walk()):
            raise InputError("it cannot depend on the parameter that varies")
        is_signed = len(names) == 1 and names[0] in definition.signed
        if is_signed and target == tree.neg(INF):
            return Approach(names, target, -1, is_signed), measure
        is_negative = target.value < 0 or target.op == "neg"
        if (is_negative and not is_signed) or (target != INF and INF in target.walk()):
            raise InputError(f"it must be inf or not negative, not {excerpt(to_text(target))}")
        if len(names) > 1 and target not in (ZERO, INF):
            raise InputError("several parameters tend together to 0 or to inf only")
    return Approach(names, target, 1, is_signed), measure
