"""One path of the process, from event to event.

The transitions with rates race as one exponential time against the clocks. After each event a clock is brought in
line with the new state: it keeps its time while a transition after it is enabled, or while it is paused, and loses it
otherwise. The clock that ended, and those that the transition restarts, are drawn anew. Where fewer copies are wanted
than there are, those that go are chosen at random. Of clocks that end together, the first in [laws] goes first.
"""

import math
from bisect import bisect
from collections import defaultdict
from dataclasses import dataclass, field

from derive import limits
from derive.solve.simulation.rules import Function, Rules, State

_TIE = 1e-12  # the relative difference below which two moments are one
_STRETCH = 20_000  # events between two looks at the limits


@dataclass
class Tally:
    """What some paths did.

    Attributes:
        time: the time spent in each state.
        endings: how often each clock ended in each state.
        final: how many paths finished in each state.
        stuck: the states in which a path came to rest for ever.
    """

    time: dict[State, float] = field(default_factory=lambda: defaultdict(float))
    endings: dict[tuple[int, State], int] = field(default_factory=lambda: defaultdict(int))
    final: dict[State, int] = field(default_factory=lambda: defaultdict(int))
    stuck: set[State] = field(default_factory=set)


class Path:
    """Attributes: `events` counts those so far; `ties` has the pairs of clocks that ended together."""

    def __init__(self, rules: Rules, ties: set[tuple[int, int]]) -> None:
        self.rules, self.ties = rules, ties
        self.options = rules.start()
        self.now, self.events = 0.0, 0
        self.fired = ""  # the transition of the last event
        # For each clock, the moments at which its copies end, in order; while it is paused, the times that are left.
        self._ends: list[list[float]] = [[] for _ in rules.clocks]
        self._counts = (0,) * len(rules.clocks)
        self._align()

    def run(self, tally: Tally, events: int, horizon: float = math.inf, stop: Function | None = None) -> bool:
        """Follow it for at most so many events. True if it is over: at the horizon, where `stop` holds, or at rest."""
        for done in range(0, events, _STRETCH):
            if self._run(tally, min(events - done, _STRETCH), horizon * (1 + _TIE), stop):
                return True
            limits.checkpoint()
        return False

    def _run(self, tally: Tally, events: int, horizon: float, stop: Function | None) -> bool:
        rules, ends, spent = self.rules, self._ends, tally.time
        uniform, log = rules.random.random, math.log
        alarm, clock = self._alarm()
        for _ in range(events):
            options, now = self.options, self.now
            state, choice = options.state, options.rated
            if stop is not None and stop(state):
                return True
            moment = now - log(1 - uniform()) / choice.total if choice.total else math.inf
            is_timed = alarm <= moment
            if is_timed:
                moment = max(alarm, now)
            if moment == math.inf and horizon == math.inf:
                tally.stuck.add(state)
                return True
            if moment > horizon:
                spent[state] += horizon / (1 + _TIE) - now
                return True
            spent[state] += moment - now
            if is_timed:
                tally.endings[clock, state] += 1
                choice = options.timed[clock]
                del ends[clock][0]
            move = choice.moves[bisect(choice.bounds, uniform() * choice.total) if choice.bounds else 0]
            self.options = options = move.target or rules.target(move)
            self.now, self.fired = moment, move.rule.name
            self.events += 1
            if is_timed or move.rule.restart or options.clocks != self._counts:
                for restarted in move.rule.restart:
                    ends[restarted].clear()
                self._align()
                alarm, clock = self._alarm()
        return False

    def _align(self) -> None:
        now, counts = self.now, self.options.clocks
        for clock, ends in enumerate(self._ends):
            before, count = self._counts[clock], counts[clock]
            if not count:
                ends.clear()
                continue
            if before * count < 0:
                shift = now if count > 0 else -now
                ends[:] = [end + shift for end in ends]
            while len(ends) > abs(count):
                del ends[self.rules.random.randrange(len(ends))]
            if len(ends) < abs(count):
                while len(ends) < abs(count):
                    ends.append(self.rules.times[clock]() + (now if count > 0 else 0))
                ends.sort()
        self._counts = counts

    def _alarm(self) -> tuple[float, int]:
        """When the next clock ends, and which."""
        alarm, first = math.inf, -1
        for clock, count in enumerate(self._counts):
            if count > 0:
                end = self._ends[clock][0]
                if end < alarm * (1 - _TIE):
                    alarm, first = end, clock
                elif end <= alarm * (1 + _TIE):
                    self.ties.add((first, clock))
        return alarm, first
