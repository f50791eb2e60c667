"""What a random time of one process comes to: ordinary measures of other models, and the line of its jobs."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from derive.chain.batch_line import BatchLine, batch_line
from derive.chain.clocks import clocks_of, skeleton
from derive.chain.levels import NoLevels
from derive.chain.line import Line
from derive.chain.marked import Marked, held, job_flow, marked_line, marked_passage
from derive.chain.markov import MarkovChain
from derive.chain.structure import levels_of
from derive.chain.truncation import endless_variables, stopped_outside
from derive.errors import Unavailable
from derive.forms.linearity import Found
from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import ONE, ZERO, Expr
from derive.model.adapted import with_free_symbols
from derive.model.definition import Definition
from derive.model.random_times import batch_size, counted_in, counts_its_jobs, jobs_held, named
from derive.model.scope import scope_of
from derive.model.starts import from_start
from derive.process.face import Process
from derive.process.levels.process import LevelsProcess

ProcessOf = Callable[[Definition, Mapping[str, int]], Process]


class Reduction:
    """Attributes: `s` names a further parameter that each derived model has."""

    def __init__(self, process: Process, time: Expr, process_of: ProcessOf) -> None:
        self.process, self.time, self._process_of = process, time, process_of
        self.definition, self.sizes = process.definition, process.sizes
        self.s = fresh_name("s_0", process.scope.roles)
        self.is_endless = bool(endless_variables(self.definition))
        self.is_markov = not clocks_of(self.definition)
        self._marked: dict[Expr, tuple[Process, Marked]] = {}
        self.transforms: dict[object, Found] = {}  # by the parameters that are set

    def process_of(self, definition: Definition) -> Process:
        """A birth-death process is taken by its levels, whose formulas have no cases."""
        if self.is_endless and self.is_markov and len(definition.starts) < 2:
            with suppress(NoLevels):
                if (levels := levels_of(definition, self.sizes)).are_alike and levels.phases:
                    return LevelsProcess(levels)
        return self._process_of(definition, self.sizes)

    @cached_property
    def with_s(self) -> Process:
        return self.process_of(with_free_symbols(self.definition, [self.s]))

    @cached_property
    def _stopped(self) -> Process:
        moving = tree.node("not", *self.time.args)
        expanded = replace(self.definition, transitions=self.process.scope.transitions, measures={})
        return self._process_of(stopped_outside(expanded, moving), self.sizes)

    @cached_property
    def finite(self) -> Process | None:
        """The process that stops where a passage ends, if that gives the states an end."""
        if self.time.op == "passage" and self.is_endless:
            with suppress(Unavailable, NoLevels):
                if self._stopped.state_count is not None:
                    return self._stopped
        return None

    def service(self, batches: BatchLine) -> tuple[Process, Expr]:
        """The transform of the time between two falls, as a measure of a finite model."""
        model, time = batches.service()
        return self._process_of(with_free_symbols(model, [self.s]), self.sizes), tree.node(
            "lst", time, tree.name(self.s)
        )

    def density(self, time: Expr) -> tuple[Process, Expr]:
        """That of a passage is the flow into its goal."""
        scope, stay = scope_of(self.definition), tree.node("stay", *self.time.args)
        if any(transition.draw or transition.after for transition in scope.transitions.values()):
            cause = f"the density of {named(self.time)} needs phase-type laws, and batches with a greatest size"
            raise Unavailable(cause, "its cdf and its transform do not")
        return self._stopped, tree.node("at", job_flow(self.definition, stay), time)

    @cached_property
    def line(self) -> Line:
        return Line(levels_of(self.definition, self.sizes, periodic=self.is_markov), self.time)

    @cached_property
    def batches(self) -> BatchLine | None:
        """For a wait in an endless chain, where a job cannot be followed through the states."""
        line, laws = self.line, self.process.scope.laws
        has_a_general_count = any(move.batch and laws[move.batch].is_general for move in line.levels.all_moves)
        if (self.is_markov and not has_a_general_count) or line.poisson_rate is not None:
            return None
        return batch_line(line)

    @cached_property
    def starts(self) -> list[tuple[Expr, "Reduction"]]:
        """Of a stay or a wait in an endless chain with several starts: each with its probability."""
        if self.time.op == "passage" or not self.is_endless or len(self.definition.starts) < 2:
            return []
        found = []
        for position, start in enumerate(self.process.scope.starts):
            process = self._process_of(from_start(self.definition, position), self.sizes)
            found.append((start.probability, Reduction(process, self.time, self._process_of)))
        return found

    @cached_property
    def _in_a_finite_chain(self) -> tuple[int, bool]:
        """The greatest x, and whether it rises by the jobs that wait, and by no others."""
        chain = MarkovChain(skeleton(self.definition), self.sizes)
        column = chain.reward(held(self.time)).get(ONE, {})
        x = [jobs_held(column.get(state, 0), self.time) for state in range(len(chain))]
        counted = chain.reward(counted_in(self.definition, self.time)).get(ONE, {})

        def is_counted(i: int, j: int, rate: int) -> bool:
            size = batch_size(x[j] - x[i], int(counted.get(j, 0) - counted.get(i, 0)))
            return counts_its_jobs(x[i], x[j], size if chain.transition_of(rate) == self.time.name else 0)

        return max(x), all(map(is_counted, chain.sources, chain.targets, chain.rate_ids))

    @property
    def has_one_source(self) -> bool:
        """Then Little's law holds, and the time is finite."""
        if self.time.op == "stay":
            return True
        return self.line.has_one_source if self.is_endless else self._in_a_finite_chain[1]

    @cached_property
    def flow(self) -> Expr:
        """That of the jobs."""
        transitions = self.process.scope.transitions.values()
        drawn = [t for t in transitions if t.draw and (self.time.op == "stay" or t.name == self.time.name)]
        for transition in drawn:
            counts = dict(transition.draw).keys()
            is_plain = counts.isdisjoint(transition.when.names | transition.rate.names | transition.probability.names)
            if not is_plain or not self.is_endless or self.line.slope is None or not self._has_plain_batches:
                cause = (
                    f"{named(self.time)} depends on the count that '{transition.name}' draws, and not just as a batch"
                )
                raise Unavailable(cause, "give the count a discrete law, or use --method simulate")
        if self.is_endless and any(transition.each for transition in transitions):  # as the phases of copies make
            with suppress(NoLevels, Unavailable):
                if self.line.slope is not None and self.line.levels.are_alike and not self.line.has_batches:
                    return self.line.flow
        return job_flow(self.definition, self.time)

    @cached_property
    def _has_plain_batches(self) -> bool:
        line = self.line
        if self.time.op == "wait":
            return line.has_plain_batches
        batches = (firing for firing in line.samples() if firing[1].batch)
        return all(line.held(target) == line.held(line.target(state, move, 1)) for state, move, target in batches)

    def moment(self, k: int) -> Expr | None:
        """As a measure of the model itself, by Little's law or its distributional form."""
        if self.time.op == "passage":
            return tree.node("time_to", *self.time.args) if k == 1 else None
        x = held(self.time)
        if k == 1 and self.has_one_source:
            return tree.div(tree.node("mean", x), self.flow)
        if self.time.op == "wait" and self.is_endless and (rate := self.line.poisson_rate) is not None:
            falling = tree.mul(*(tree.sub(x, tree.num(i)) for i in range(k)))
            return tree.div(tree.node("mean", falling), tree.power(rate, tree.num(k)))
        return None

    @cached_property
    def _most(self) -> int | None:
        """The greatest x, if there is one, and marks can follow the jobs."""
        if self.time.op != "wait":
            return 1
        if not self.has_one_source:
            return None
        if not self.is_endless:
            return self._in_a_finite_chain[0]
        return self.line.most if self.line.slope == 0 and not self.line.has_batches else None

    def marked(self, point: Expr = ZERO) -> tuple[Process, Marked] | None:
        """The model with alarms at the rate `point` + s; None if no marks serve."""
        if self._most is None:
            if not self.is_endless:
                cause = f"with general times, {named(self.time)} needs that each job raises x, and nothing else does"
                raise Unavailable(cause, "give the laws phases, such as erlang(k, rate), or use --method simulate")
            return None
        if point not in self._marked:
            model, rate = with_free_symbols(self.definition, [self.s]), tree.add(point, tree.name(self.s))
            if self.time.op == "passage":
                marked = marked_passage(model, self.time, rate)
            else:
                marked = marked_line(model, self.time, self._most, self.flow, rate)
            self._marked[point] = self.process_of(marked.definition), marked
        return self._marked[point]
