"""A claim's measures in the model's own language, and their values from a process."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from derive import limits
from derive.audit.linear import as_means
from derive.audit.notation import STATES
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import INF, Expr
from derive.model.definition import Definition
from derive.model.settings import Values
from derive.process.face import Process
from derive.process.kinds import process_of
from derive.solve.precise import Results

_KEPT_STATES = 100_000  # over all the processes of a model that are kept


def process_at(definition: Definition, sizes: Mapping[str, int], most_states: int | None = None) -> Process:
    """`process_of`, shared between claims. Raises LimitError if it has over `most_states` states."""
    kept: dict[object, Process] = definition.cache.setdefault(Process, {})
    most, key = min(most_states or limits.current().states, limits.current().states), frozenset(sizes.items())
    with limits.with_limits(states=most):
        if key not in kept:
            if len(kept) % 16 == 15 and sum(process.state_count or 0 for process in kept.values()) > _KEPT_STATES:
                kept.clear()
            kept[key] = process_of(definition, sizes)
        limits.require("states", kept[key].state_count or 0, "the chain")
    return kept[key]


def in_model_terms(process: Process, measure: Expr) -> Expr:
    """Without `states`, and with each sum over P(...) as one mean. The measure has no free index."""
    count = INF if process.state_count is None else tree.num(process.state_count)
    measure = transform(measure, lambda node: count if node == STATES else node)
    return as_means(measure, {*process.sizes, *process.definition.variables})


def numbers_at(
    definition: Definition,
    sizes: Mapping[str, int],
    values: Values,
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None],
    digits: int | None,
) -> list[Results]:
    """Certified or exact values of measures, at complete sizes and parameters."""
    process = process_at(definition, sizes)
    return process.solve(values, {name: in_model_terms(process, x) for name, x in measures.items()}, digits, times)
