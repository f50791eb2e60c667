"""Finitely many states with general clocks, of which one runs at a time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from derive.chain.classes import graph_of, reached
from derive.chain.clocks import clocks_of, skeleton
from derive.chain.markov import MarkovChain
from derive.errors import Unavailable
from derive.language import tree
from derive.language.tree import ONE
from derive.model.definition import Definition

_WAY_ON = "give one of them a phase-type law, such as erlang(k, rate), or use --method simulate"


class Firing(NamedTuple):
    """A move at the rate of the number `rate`; or, if it `ends` the running clock, with that probability."""

    target: int
    rate: int
    ends: bool
    renews: frozenset[str]  # the clocks that lose their time by it, wherever it leads


class ClockedChain(MarkovChain):
    """The chain of a model's `skeleton`, with its clocks.

    Attributes:
        model: the definition that has the clocks.
        running: the clock that runs in each state, or "".

    Raises:
        Unavailable: two clocks run in some state.
    """

    def __init__(self, model: Definition, sizes: Mapping[str, int]) -> None:
        super().__init__(skeleton(model), sizes)
        self.model = model
        self.running = [""] * len(self)
        self._paused = {name: self.where(clock.paused) for name, clock in clocks_of(model).items()}
        for name, clock in clocks_of(model).items():
            for state in sorted(self.where(clock.runs)):
                if self.running[state]:
                    raise self._refusal(state, f"the general clocks {self.running[state]} and {name} run at once")
                self.running[state] = name
            if others := self.where(tree.conjunction(clock.runs, tree.node("ne", clock.copies, ONE))):
                cause = f"{name} does not have exactly one copy, and it is not phase-type"
                raise self._refusal(min(others), cause, "use a phase-type law, or --method simulate")

    def ending(self, state: int) -> int:
        """The key under which rewards and tallies have the endings of the clock in a state."""
        return len(self) + state

    def moves(self, dead: frozenset[int], stop: frozenset[int]) -> list[list[Firing]]:
        """The firings from each state that is not in `stop`, without the rates that are `dead`."""
        transitions = list(self.model.transitions.values())
        renewed = [frozenset(filter(None, (t.after, *t.restart))) for t in transitions]
        moves: list[list[Firing]] = [[] for _ in self.states]
        for source, target, rate in zip(self.sources, self.targets, self.rate_ids):
            if rate not in dead and source not in stop:
                owner = self.owners[rate]
                moves[source].append(Firing(target, rate, bool(transitions[owner].after), renewed[owner]))
        return moves

    def keeping(self, moves: Sequence[Sequence[Firing]]) -> dict[str, set[int]]:
        """The states in which each clock's elapsed time matters: it runs, or it is paused and may yet go on."""
        found = {}
        for name, paused in self._paused.items():
            runs = [state for state, clock in enumerate(self.running) if clock == name and moves[state]]
            back = [(move.target, state) for state in paused for move in moves[state] if name not in move.renews]
            back += [(len(self), state) for state in runs]
            found[name] = set(reached(graph_of(len(self) + 1, (i for i, _ in back), (j for _, j in back)), len(self)))
        return found

    def entangled(self, state: int, paused: str, running: str) -> Unavailable:
        return self._refusal(
            state,
            f"{running} runs while {paused} is paused, and {paused} has run while {running} was paused, "
            "so two general clocks have an elapsed time at once",
        )

    def _refusal(self, state: int, cause: str, hint: str = _WAY_ON) -> Unavailable:
        return Unavailable(
            f"{self.model.place('laws')}: in the state {self.describe(self.states[state])}, {cause}", hint
        )
