"""The search for a counterexample to a formula: over the sizes of a plan, first at points and then symbolically."""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.claims import Claim, Statement
from derive.audit.evaluation.closed_forms import system_at
from derive.audit.evaluation.decision import decide_exactly
from derive.audit.evaluation.outcome import Outcome, Status, worse
from derive.audit.evaluation.trial import Trial
from derive.audit.formulas.recurrence import settles_every_level
from derive.audit.formulas.sizes import Plan, SizePlan
from derive.audit.notation import branches_on_reals
from derive.audit.recursions import effort_of_recursions
from derive.chain.sizes import Sizes, order
from derive.errors import DeriveError, InputError, LimitError
from derive.language.tree import INF, Expr, conjuncts
from derive.model import settings

_SYMBOLIC_STATES, _SYMBOLIC_TERMS, _SYMBOLIC_SIZES = 70, 1_500, 40
_FURTHER_POINTS = 8
_PLAN_BITS, _PLAN_TERMS = 20_000, 20_000  # a switching function that outgrows these is not followed further

# How much of the plan is tried, beside the sizes past a breakpoint: the first so many, and then one in so many.
_SPARSE, _THIN, _WHOLE = (2, 8), (6, 4), (0, 1)


class Budget(Enum):
    """The largest chain that is tried: its states, its states for values at a time, and its `System.effort`."""

    SAMPLE = 400, 40, 400_000  # at sizes that are merely large
    PURSUIT = 5_000, 150, 30_000_000  # where an inequality narrows
    NEEDED = 20_000, 400, 300_000_000  # past a breakpoint


class Counterexample(NamedTuple):
    sizes: Sizes
    trial: Trial
    outcome: Outcome


@dataclass
class Search:
    """What has been tried of one claim."""

    claim: Claim
    statement: Statement
    trials: dict[Sizes, Trial] = field(default_factory=dict)  # where it claims something and has not failed
    admitted: dict[Sizes, Trial] = field(default_factory=dict)  # where it has a chain, and indices
    sampled: dict[Sizes, Outcome] = field(default_factory=dict)  # at points
    decided: dict[Sizes, Outcome] = field(default_factory=dict)  # for all parameters
    visited: set[Sizes] = field(default_factory=set)
    obstacles: list[str] = field(default_factory=list)  # why it cannot hold without a proof
    vetoes: list[str] = field(default_factory=list)  # why it can have no verdict at all
    refusal: InputError | None = None  # why the first sizes without a chain have none

    @cached_property
    def space(self) -> SizePlan:
        return SizePlan(self.claim, self.statement)

    @cached_property
    def plan(self) -> Plan:
        with limits.at_most(bits=_PLAN_BITS, terms=_PLAN_TERMS):
            return self.space.plan()

    @cached_property
    def is_timed(self) -> bool:
        return any(node.op == "at" for node in self.statement.condition.walk())

    @cached_property
    def branches(self) -> list[Expr]:
        return branches_on_reals(self.claim.definition, self.statement, self.claim.values)

    @property
    def is_identity(self) -> bool:
        return all(part.op == "eq" for part in conjuncts(self.statement.condition))

    @property
    def omits_indices(self) -> bool:
        """Whether the values of an index that were tried leave others open."""
        return self.has_an_endless_index and not all(map(settles_every_level, self.trials.values()))

    @property
    def has_an_endless_index(self) -> bool:
        """Whether an index has more values than can be tried."""
        omits_states = any(trial.system.omits_states for trial in self.trials.values())
        return any(last == INF for _, _, last in self.statement.each) or (bool(self.statement.free) and omits_states)

    @property
    def is_numerical(self) -> bool:
        """Whether it has values at a time, or endless sums without a closed form."""
        return self.is_timed or any(trial.system.uses_formulas and trial.used_balls for trial in self.admitted.values())

    @property
    def is_slow(self) -> bool:
        """Whether each further size takes a solve at a time, or a derivation."""
        return self.is_timed or any(trial.system.uses_formulas for trial in self.admitted.values())

    @property
    def outcomes(self) -> dict[Sizes, Outcome]:
        """For each size, what is known for all parameters, or else at the points."""
        return {**self.sampled, **self.decided}

    def where(self, sizes: Sizes) -> str:
        return f" at {settings.describe(self.space.named(sizes))}" if sizes else ""

    def trial(self, sizes: Sizes, budget: Budget = Budget.SAMPLE, deeper: int = 0) -> Trial | None:
        """None without a chain or indices at these sizes. Raises LimitError if the chain is too large."""
        states, timed_states, effort = budget.value
        if self.claim.kind == "states":
            states *= 5
        elif self.is_timed:
            states = timed_states
        elif self.claim.kind == "formula":
            effort *= 10  # a large chain is solved in balls
        named, depth = {**self.claim.sizes, **self.space.named(sizes)}, self.space.depth + deeper
        if sizes and effort_of_recursions(self.statement.condition, named) > effort:
            raise LimitError("its recursion has too many terms")
        try:
            system = system_at(self.claim.definition, named, states if sizes or deeper else None, depth)
            if sizes and self.claim.kind != "states" and system.effort > effort:
                raise LimitError("its chain is too large to solve")
            trial = Trial(self.claim, self.statement, system, depth)
            return trial if trial.instances else None
        except InputError as error:
            self.refusal = self.refusal or error
            return None

    def affordable(self, sizes: Sizes, budget: Budget = Budget.SAMPLE) -> Trial | None:
        """A trial that can be done without."""
        with attempt():
            return self.trials.get(sizes) or self.trial(sizes, budget)
        return None

    def sample(self, trial: Trial) -> Outcome:
        count = 2 if trial.names and self.claim.kind != "states" else 1
        worst = Outcome(Status.EMPTY)
        for point in trial.admitted(trial.starts(count))[: 2 if self.is_numerical else 4]:
            worst = worse(worst, trial.at(point))
            if worst.status is Status.FALSE:
                break
        if worst.status is Status.EMPTY and trial.presumes_stability:
            return self._first_stable(trial)
        return worst

    def _first_stable(self, trial: Trial) -> Outcome:
        """Where only the solver tells if there is a steady state: at the defaults, or at points further apart."""
        points = filter(trial.admits, [trial.simple_starts()[1], *trial.starts(_FURTHER_POINTS)])
        return next((x for x in map(trial.at, points) if x.status is not Status.EMPTY), Outcome(Status.EMPTY))

    def record(self, sizes: Sizes, trial: Trial, outcome: Outcome) -> None:
        """What a point in general position has shown."""
        if outcome.status is not Status.EMPTY:
            self.trials[sizes], self.sampled[sizes] = trial, worse(self.sampled.get(sizes, outcome), outcome)

    def at_points(self, thorough: bool) -> Counterexample | None:
        """The first counterexample at sizes of the plan that have not been visited."""
        if_quick, if_slow = (_WHOLE, _THIN) if thorough else (_THIN, _SPARSE)
        for position, sizes in enumerate(self.plan.sizes):
            first, stride = if_slow if self.is_slow else if_quick
            is_wanted = len(self.trials) < first or position % stride == 0 or sizes in self.plan.needed
            if sizes in self.visited or not is_wanted:
                continue
            self.visited.add(sizes)
            limits.checkpoint()
            is_needed = sizes in self.plan.needed or (not self.trials and position < 3)
            if (trial := self._needed_trial(sizes) if is_needed else self.affordable(sizes)) is not None:
                self.admitted[sizes], outcome = trial, self.sample(trial)
                if outcome.status is Status.FALSE:
                    return Counterexample(sizes, trial, outcome)
                self.record(sizes, trial, outcome)
        return None

    def _needed_trial(self, sizes: Sizes) -> Trial | None:
        with attempt() as made:
            return self.trial(sizes, Budget.NEEDED)
        too_large = f"The claim or the model changes{self.where(sizes)}, where the chain is too large."
        self.obstacles.append(too_large if sizes else str(made.error))
        return None

    def for_all_parameters(self, is_proved: bool) -> Counterexample | None:
        """The first counterexample in a part of the parameters that the points have missed."""
        failures, count = 0, 0
        if_proved, otherwise = (1, 4) if self.is_numerical else (3, _SYMBOLIC_SIZES)
        most = if_proved if is_proved else otherwise
        has_cases = bool(self.branches) or not self.is_identity
        for sizes, trial in sorted(self.trials.items(), key=lambda item: (len(item[1].system.chain), order(item[0]))):
            if self.sampled[sizes].status is Status.UNDEFINED:
                continue
            if not trial.names and self.sampled[sizes].status is not Status.CLOSE:
                self.decided[sizes] = self.sampled[sizes]
                continue
            # Where the parameters fall into cases, a fault may lie both in one of those and past a breakpoint.
            is_vital = not is_proved and (not self.decided or (has_cases and sizes in self.plan.needed))
            is_cheap = self.claim.kind != "formula" or len(trial.system.chain) <= _SYMBOLIC_STATES
            if not is_vital and (not is_cheap or failures > 2 or count >= most):
                continue
            count += 1
            error = self._decide(sizes, trial, limits.current().terms if is_vital else _SYMBOLIC_TERMS)
            if error is None:
                if self.decided[sizes].status is Status.FALSE:
                    return Counterexample(sizes, trial, self.decided[sizes])
            elif is_vital:
                self.obstacles.append(f"It could not be decided for all parameters{self.where(sizes)}: {error}.")
                break
            else:
                failures += 1
        return None

    def _decide(self, sizes: Sizes, trial: Trial, terms: int) -> DeriveError | None:
        with attempt() as made, limits.at_most(terms=terms):
            self.decided[sizes] = decide_exactly(trial)
        return made.error
