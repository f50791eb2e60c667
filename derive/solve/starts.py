"""That the probability of each start, as it is written, is one at some values."""

from collections.abc import Mapping

from derive.errors import InputError, UndefinedError, excerpt
from derive.language.evaluate import Evaluator
from derive.language.printer import to_text
from derive.language.tree import Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.solve.arithmetics import Rationals
from derive.solve.certified import Certified
from derive.solve.precision import decide


def check_probabilities(definition: Definition, values: Mapping[str, Exact]) -> None:
    """Raises InputError if one is negative or undefined. `values` has the sizes too."""
    for position, start in enumerate(scope_of(definition).starts):

        def sign(bits: int, probability: Expr = start.probability) -> int | None:
            evaluate = Evaluator(values, Certified() if bits else Rationals())
            try:
                return evaluate.sign(evaluate(probability))
            except UndefinedError as error:
                raise InputError(error.cause, error.hint) from None

        with definition.at(f"initial.{position}.probability"):
            if decide(sign, 50) == -1:
                raise InputError(f"the probability {excerpt(to_text(start.probability))} is negative")
