"""An endless chain at fixed sizes, by levels: one variable, the level, has no end, and the others make up the phase.

Below the level `first` each state has moves of its own. From there on, every level has the same phases and the same
moves, though their rates may depend on the level.
"""

from dataclasses import dataclass

from derive.chain.explore import State
from derive.language.tree import Expr
from derive.model.definition import Definition

Phase = tuple[int, ...]  # a state without its level


@dataclass(frozen=True)
class Move:
    """One firing of a transition. It takes the level n to n + `step`, or to `step` itself if it `resets`.

    Attributes:
        rate: in the parameters; that of a repeating move may use the level too. For a transition that fires after a
            clock, it is the probability of this firing when the clock ends.
        batch: the law of a count k, if one is drawn. The level then moves by `per_count` times k as well.
    """

    transition: str
    source: Phase
    target: Phase
    step: int
    rate: Expr
    resets: bool = False
    batch: str = ""
    per_count: int = 0


@dataclass(frozen=True)
class Levels:
    """The states that the initial one reaches, and their moves.

    Attributes:
        level: the name of the variable that has no end.
        boundary: the moves of each state below the level `first`; the initial state is among these.
        phases, repeating: the phases, and their moves, at each level from `first` on.
    """

    definition: Definition
    sizes: dict[str, int]
    level: str
    first: int
    initial: State
    boundary: dict[State, tuple[Move, ...]]
    phases: tuple[Phase, ...]
    repeating: tuple[Move, ...]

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
