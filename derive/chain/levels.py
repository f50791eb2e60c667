"""An endless chain at fixed sizes, by levels: one variable, the level, has no end, and the others make up the phase.

Below the level `first` each state has moves of its own. From there on, every level has the same phases and the same
moves, though their rates may depend on the level; or the levels come round with a period. `structure.levels_of` finds
all this.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from derive.chain.explore import State
from derive.errors import LimitError
from derive.language.tree import Expr
from derive.model.definition import Definition

Phase = tuple[int, ...]  # a state without its level


class NoLevels(LimitError):
    """The levels of this model never come to have the same moves. The message names the transition at fault."""


@dataclass(frozen=True)
class Move:
    """One firing of a transition. It takes the level n to n + `step`, or to `step` itself if it `resets`.

    Attributes:
        rate: in the parameters; that of a repeating move may use the level too. For a transition that fires after a
            clock, it is the probability of this firing when the clock ends.
        batch: the law of a count k, if one is drawn. The level then rises by `per_count` times k as well.
    """

    transition: str
    source: Phase
    target: Phase
    step: int
    rate: Expr
    resets: bool = False
    batch: str = ""
    per_count: int = 0

    def landing(self, level: int) -> int:
        """The level that it leads to, but for a batch."""
        return self.step if self.resets else level + self.step


@dataclass(frozen=True)
class Levels:
    """The states that the initial one reaches, and their moves.

    Attributes:
        level: the name of the variable that has no end.
        boundary: the moves of each state below the level `first`; the initial state is among these.
        cycle: the phases, each with its moves, of the levels `first`, `first` + 1, ..., until they come round. It has
            one entry unless periodic levels were asked for. Where guards bound the level, that entry is empty.
    """

    definition: Definition
    sizes: dict[str, int]
    level: str
    first: int
    initial: State
    boundary: dict[State, tuple[Move, ...]]
    cycle: tuple[Mapping[Phase, tuple[Move, ...]], ...]

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What later stages have worked out for these levels."""
        return {}

    @property
    def period(self) -> int:
        return len(self.cycle)

    @cached_property
    def phases(self) -> tuple[Phase, ...]:
        """Those of the levels from `first` on."""
        return tuple(dict.fromkeys(phase for level in self.cycle for phase in level))

    @cached_property
    def repeating(self) -> tuple[Move, ...]:
        """The moves of the levels from `first` on."""
        return tuple(move for level in self.cycle for moves in level.values() for move in moves)

    @property
    def all_moves(self) -> tuple[Move, ...]:
        return (*(move for moves in self.boundary.values() for move in moves), *self.repeating)

    @property
    def position(self) -> int:
        """That of the level among the variables."""
        return list(self.definition.variables).index(self.level)

    @property
    def are_alike(self) -> bool:
        """Whether the rates, too, are the same at each level from `first` on."""
        return all(self.level not in move.rate.names for move in self.repeating)

    def state(self, level: int, phase: Phase) -> State:
        return (*phase[: self.position], level, *phase[self.position :])

    def split(self, state: State) -> tuple[int, Phase]:
        return state[self.position], state[: self.position] + state[self.position + 1 :]

    def moves(self, state: State) -> tuple[Move, ...]:
        """Those of any state that is reached."""
        level, phase = self.split(state)
        return self.boundary[state] if level < self.first else self.cycle[(level - self.first) % self.period][phase]
