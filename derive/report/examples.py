"""Small sizes at which a model still shows what it does, for its diagram and for a worked closed form.

Among admitted sizes we prefer those at which most transitions fire, then those at which most branches of its
minima, maxima and conditionals are taken, and then those that are least degenerate.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from derive import limits
from derive.chain.markov import MarkovChain
from derive.chain.outline import outline
from derive.chain.sizes import SizeSpace, order
from derive.chain.truncation import Truncation, endless_variables, truncate
from derive.errors import DeriveError, InputError, LimitError, OutOfTime
from derive.language import tree
from derive.language.tree import Expr
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.report.diagrams import Diagram
from derive.report.notation import Notation

_LARGEST, _STATES = 5, 32  # of a size that is tried, and of a chain that is kept
_SMALLEST, _DRAWN = 250, 40  # choices of sizes that are tried
_LEVELS, _MOST_LEVELS = 6, 30  # that are shown of a range without end
_COUNTS = 2  # sizes of a batch that are shown on such a range


def diagram_of(definition: Definition, given: Mapping[Any, Any] | None, small: bool = False) -> Diagram:
    """The diagram at a user's settings. With `small`, the sizes that are not set are those of the best example."""
    sizes, values = settings.split(definition, given)
    if not small:
        sizes = settings.complete_sizes(definition, sizes)
        levels = max([_LEVELS, *(size + 2 for size in sizes.values())])
        shown = truncate(_outline(definition, sizes), sizes, min(levels, _MOST_LEVELS))
    elif found := small_examples(definition, {}, sizes):
        shown = found[0]
    else:
        raise LimitError("no admitted sizes were found at which the chain is small", "set them with --set")
    settings.complete_values(definition, shown.chain.sizes, values)
    return Diagram(shown, values, key_of_laws(definition, shown))


def _outline(definition: Definition, sizes: Mapping[str, int]) -> Definition:
    """A finite range gets all counts that can tell its states apart. An endless one gets a few, or all would be cut."""
    if endless_variables(definition):
        return outline(definition, _COUNTS)
    return outline(definition, min(max(_LEVELS, sum(map(abs, sizes.values())) + 2), _MOST_LEVELS) + 1)


def key_of_laws(definition: Definition, shown: Truncation) -> tuple[str, ...]:
    """What the laws on the arrows of a model's outline mean, in LaTeX."""
    drawn = shown.chain.definition
    notation, key = Notation(drawn), []
    for name, parameter in drawn.parameters.items():
        if name in definition.parameters:
            continue
        if isinstance(parameter.default, tuple):
            last = len(parameter.default)
            rest = f"those above {last} are not drawn" if shown.ends else f"the last: {last} or more"
            words = f"the probability of that count ({rest})"
            key.append(f"{notation[name + '[k]']}\\text{{: {words}}}")
        else:
            key.append(f"{notation[name]}\\text{{: when that time ends}}")
    return tuple(key)


def small_chains(definition: Definition, most: Mapping[str, int], fixed: Mapping[str, int]) -> list[MarkovChain]:
    """The examples that are not cut off."""
    return [example.chain for example in small_examples(definition, most, fixed) if not example.boundary]


def small_examples(definition: Definition, most: Mapping[str, int], fixed: Mapping[str, int]) -> list[Truncation]:
    """Small chains of the model, the most telling first. No size is above that in `most`, or else its default."""
    defaults = {name: _LARGEST if size.default is None else size.default for name, size in definition.sizes.items()}
    sizes = {**defaults, **most, **fixed}
    key = (small_examples, *sizes.items(), *fixed)
    if key not in definition.cache:
        examples = []
        for choice in _choices(definition, sizes, fixed):
            limits.checkpoint(0)
            try:
                with limits.at_most(states=_STATES):
                    examples.append(truncate(_outline(definition, choice), choice, _LEVELS))
            except OutOfTime:
                raise
            except DeriveError:
                continue
        tests = _tests(definition)
        definition.cache[key] = sorted(examples, key=lambda example: _merit(example.chain, tests), reverse=True)
    found: list[Truncation] = definition.cache[key]
    return found


def _choices(definition: Definition, sizes: Mapping[str, int], fixed: Mapping[str, int]) -> list[dict[str, int]]:
    """`sizes` first, and then small ones below them."""
    bounds = [
        tree.node(op, tree.name(name), tree.num(min(size, bound)))
        for name, size in sizes.items()
        if name not in fixed
        for op, bound in (("ge", 1), ("le", _LARGEST))
    ]
    space = SizeSpace(definition, fixed, bounds)
    small = sorted({*space.smallest(_SMALLEST), *space.small(_DRAWN)}, key=order)
    others = ({**sizes, **space.named(point)} for point in small)
    return [dict(sizes), *(choice for choice in others if choice != sizes)]


def _tests(definition: Definition) -> list[Expr]:
    """The conditions on the sizes and the state that choose between the branches of the rates and the moves."""
    known, tests = definition.sizes.keys() | definition.variables.keys(), []
    for transition in scope_of(definition).transitions.values():
        for expr in (transition.rate, *(new for _, new in transition.to)):
            for node in expr.walk():
                if node.op == "if":
                    tests += [node.args[0], tree.node("not", node.args[0])]
                elif node.op in ("min", "max"):
                    tests += [tree.node(order, *node.args[:2]) for order in ("lt", "gt")]
    return [test for test in dict.fromkeys(tests) if test.names <= known][:40]


def _merit(chain: MarkovChain, tests: list[Expr]) -> tuple[int, ...]:
    kinds = {
        (chain.owners[rate], *(atom for atom, _ in chain.rates[rate]), *(b != a for a, b in zip(before, after)))
        for before, after, rate in zip(
            map(chain.states.__getitem__, chain.sources), map(chain.states.__getitem__, chain.targets), chain.rate_ids
        )
    }
    taken = 0
    for test in tests:
        with suppress(InputError):
            taken += bool(chain.where(test))
    sizes = chain.sizes.values()
    return len(set(chain.owners)), len(kinds) + taken, sum(size > 1 for size in sizes), len(set(sizes)), -len(chain)
