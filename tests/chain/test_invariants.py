"""Invariants for general sizes, held against the explored states at sizes that were not sampled."""

import itertools

import pytest

from derive.chain.invariants import invariant
from derive.chain.markov import MarkovChain
from derive.language.evaluate import Evaluator
from derive.model import reader

SHARED_ROOM = """
sizes = { N = 3 }
state = { a = "0..N", b = "0..N" }
[transitions]
one = { when = "a + b < N", to = { a = "a + 1" }, rate = 1 }
two = { when = "a > 0", to = { a = "a - 1", b = "b + 1" }, rate = 1 }
"""
EITHER_BELOW = """
assume = ["1 <= A <= N"]
sizes = { N = 4, A = 2 }
state = { a = "0..N", b = "0..N" }
[transitions]
one = { when = "a < N and (a < A or b <= A)", to = { a = "a + 1" }, rate = 1 }
two = { when = "b < N and (b < A or a <= A)", to = { b = "b + 1" }, rate = 1 }
"""
THRESHOLD = """
assume = ["1 <= A <= N"]
sizes = { N = 4, A = 2 }
state = { s = ["off", "on", "never"], n = "0..N" }
[transitions]
arrive = { when = "n < N", to = { n = "n + 1", s = "on if n + 1 >= A else s" }, rate = 1 }
serve = { when = "s == on", to = { n = "n - 1", s = "on if n > 1 else off" }, rate = 1 }
"""


@pytest.mark.parametrize("text", [SHARED_ROOM, EITHER_BELOW, THRESHOLD], ids=["sum", "disjunction", "phases"])
@pytest.mark.parametrize("is_known", [False, True])
def test_the_invariant_is_the_set_of_reachable_states(text, is_known):
    definition = reader.from_toml(text)
    sizes = {name: {"N": 19, "A": 11}[name] for name in definition.sizes}
    conditions = invariant(definition, sizes if is_known else {})
    box = itertools.product(*(range(len(v.labels) or 20) for v in definition.variables.values()))
    kept = [s for s in box if all(map(Evaluator(sizes | dict(zip(definition.variables, s))), conditions))]
    assert kept == MarkovChain(definition, sizes).states


def test_what_holds_only_at_small_sizes_is_not_kept():
    text = SHARED_ROOM + 'late = { when = "N > 500", to = { a = "N", b = "N" }, rate = 1 }'
    assert all(map(Evaluator({"N": 501, "a": 501, "b": 501}), invariant(reader.from_toml(text), {})))
