"""The search for a counterexample to a formula: over the sizes of a plan, first at points and then symbolically."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from derive import limits
from derive.audit.claims import Claim, Judgement, Statement
from derive.audit.equations import equation_truth
from derive.audit.notation import choosers, shown
from derive.audit.proofs import right_formula
from derive.audit.sizes import SizePlan
from derive.audit.systems import system_at
from derive.audit.trial import Outcome, Status, Trial, truth
from derive.audit.witness import at_defaults, refutation
from derive.chain.sizes import Sizes, order
from derive.errors import InputError, LimitError
from derive.language import tree
from derive.language.tree import Expr, conjuncts
from derive.model import settings

# (states, effort) of the largest chain that is tried: for a size that is merely large, and past a breakpoint.
_LARGE, _NEEDED = (400, 400_000), (20_000, 300_000_000)
_TIMED_LARGE, _TIMED_NEEDED = (40, 400_000), (400, 300_000_000)
_SYMBOLIC_STATES, _SYMBOLIC_TERMS, _SYMBOLIC_SIZES = 70, 1_500, 40
_GAP_BITS, _GAP_TERMS = 20_000, 20_000  # a gap that outgrows these is not followed further
_NUMERICAL_SIZES = 10  # after which only every fourth is tried, of a claim that is slow to evaluate
_SHRINKING = 30_000  # states, over all the chains that are tried to make a counterexample smaller


@dataclass
class Search:
    """What has been tried of one claim."""

    claim: Claim
    statement: Statement
    trials: dict[Sizes, Trial] = field(default_factory=dict)  # where it claims something and has not failed
    admitted: dict[Sizes, Trial] = field(default_factory=dict)  # where it has a chain, and indices
    sampled: dict[Sizes, Outcome] = field(default_factory=dict)
    decided: dict[Sizes, Outcome] = field(default_factory=dict)
    needed: set[Sizes] = field(default_factory=set)  # the sizes past a breakpoint
    obstacles: list[str] = field(default_factory=list)
    refusal: InputError | None = None  # why the first sizes without a chain have none

    @cached_property
    def space(self) -> SizePlan:
        return SizePlan(self.claim, self.statement)

    @cached_property
    def is_timed(self) -> bool:
        return any(node.op == "at" for node in self.statement.condition.walk())

    @cached_property
    def stability(self) -> str:
        """What an unbounded model needs for a steady state, at the first sizes that were tried."""
        for sizes, trial in self.admitted.items():
            for condition in set(trial.system.stability(trial.given)) & set(trial.admission):
                example = f"{self.where(sizes)} that means" if sizes else " that means"
                return f"The model is taken to have a steady state;{example} {shown(condition)}."
        return ""

    @property
    def is_endless(self) -> bool:
        """Whether an index has more values than can be tried."""
        statement, is_finite = self.statement, all(trial.system.is_finite for trial in self.trials.values())
        return any(last == tree.INF for _, _, last in statement.each) or (bool(statement.free) and not is_finite)

    @property
    def is_numerical(self) -> bool:
        """Whether it has values at a time, or endless sums without a closed form."""
        first = next(iter(self.trials), None)
        is_endless = first is not None and not self.trials[first].system.is_finite
        return self.is_timed or (is_endless and any(found.status is Status.CLOSE for found in self.sampled.values()))

    @property
    def outcomes(self) -> dict[Sizes, Outcome]:
        """For each size, what is known for all parameters, or else at the points."""
        return {**self.sampled, **self.decided}

    def where(self, sizes: Sizes) -> str:
        return f" at {settings.describe(self.space.named(sizes))}" if sizes else ""

    def trial(self, sizes: Sizes, is_needed: bool) -> Trial | None:
        """None if there is no chain at these sizes, or it is too large."""
        budgets = (_TIMED_LARGE, _TIMED_NEEDED) if self.is_timed else (_LARGE, _NEEDED)
        states, effort = budgets[is_needed]
        if self.claim.kind == "states":
            states, effort = 5 * states, 0
        elif self.claim.kind == "formula" and not self.is_timed:
            effort *= 10  # a large chain is solved in balls
        try:
            named = {**self.claim.sizes, **self.space.named(sizes)}
            system = system_at(self.claim.definition, named, states if sizes else None, self.space.depth)
            if sizes and effort and system.effort > effort:
                raise LimitError("its chain is too large to solve")
            test = equation_truth if self.claim.kind == "equation" else truth
            trial = Trial(self.claim, self.statement, system, test, self.space.depth)
            return trial if trial.instances else None
        except InputError as error:
            self.refusal = self.refusal or error
        except LimitError as error:
            if is_needed:
                why = "where the chain is too large" if sizes else str(error)
                self.obstacles.append(f"The claim or the model changes{self.where(sizes)}, {why}." if sizes else why)
        return None

    def sample(self, trial: Trial) -> Outcome:
        points = trial.admitted(trial.starts(2 if trial.names and self.claim.kind != "states" else 1))
        worst = Outcome(Status.EMPTY)
        for point in points[:4]:
            worst = max(worst, trial.at(point), key=lambda outcome: outcome.status.value)
            if worst.status is Status.FALSE:
                break
        return worst

    def at_points(self) -> tuple[Sizes, Trial, Outcome] | None:
        """The first counterexample."""
        with limits.with_limits(bits=_GAP_BITS, terms=_GAP_TERMS):
            plan, self.needed = self.space.plan()
        deadline = limits.Deadline("the search for a counterexample")
        for position, sizes in enumerate(plan):
            if self.is_numerical and position > _NUMERICAL_SIZES and sizes not in self.needed and position % 4:
                continue
            deadline.check()
            is_needed = sizes in self.needed or (not self.trials and position < 3)
            if (trial := self.trial(sizes, is_needed)) is not None:
                self.admitted[sizes], outcome = trial, self.sample(trial)
                if outcome.status is Status.FALSE:
                    return sizes, trial, outcome
                if outcome.status is not Status.EMPTY:
                    self.trials[sizes], self.sampled[sizes] = trial, outcome
        return None

    def as_identities(self, is_proved: bool) -> tuple[Sizes, Trial, Outcome] | None:
        """The first counterexample in a part of the parameters that the points have missed."""
        failures, count = 0, 0
        most = 3 if is_proved else 4 if self.is_numerical else _SYMBOLIC_SIZES
        for sizes, trial in sorted(self.trials.items(), key=lambda item: (len(item[1].system.chain), order(item[0]))):
            if self.sampled[sizes].status is Status.UNDEFINED:
                continue
            if not trial.names and self.sampled[sizes].status is not Status.CLOSE:
                self.decided[sizes] = self.sampled[sizes]
                continue
            # Where the parameters fall into cases, a fault may lie both in one of those and past a breakpoint.
            is_vital = not is_proved and (not self.decided or (self.has_cases and sizes in self.needed))
            is_cheap = self.claim.kind != "formula" or len(trial.system.chain) <= _SYMBOLIC_STATES
            if not is_vital and (not is_cheap or failures > 2 or count >= most):
                continue
            count += 1
            try:
                with limits.with_limits(**{} if is_vital else {"terms": _SYMBOLIC_TERMS}):
                    outcome = trial.everywhere()
            except LimitError as error:
                failures += 1
                if is_vital:
                    self.obstacles.append(f"It could not be decided for all parameters{self.where(sizes)}: {error}.")
                    break
                continue
            if outcome.status is Status.FALSE:
                return sizes, trial, outcome
            self.decided[sizes] = outcome
        return None

    @cached_property
    def tests(self) -> list[Expr]:
        return choosers(self.claim.definition, self.statement, self.claim.values)

    @property
    def has_cases(self) -> bool:
        return bool(self.tests) or not self.is_identity

    @property
    def is_identity(self) -> bool:
        return all(part.op == "eq" for part in conjuncts(self.statement.condition))

    def refuted(self, sizes: Sizes, trial: Trial, outcome: Outcome) -> Judgement:
        """With the counterexample made as small and as simple as it will go."""
        tried, budget = {*self.sampled, sizes}, _SHRINKING
        candidates = self.space.smaller(sizes)
        while budget > 0 and (smaller := next(candidates, None)) is not None:
            if smaller in tried or (other := self.trial(smaller, True)) is None:
                continue
            tried.add(smaller)
            budget -= 200 + len(other.system.chain)
            start = {**other.starts(1)[0], **{name: x for name, x in outcome.point.items() if name in other.every}}
            found = other.at(start) if start in other.admitted([start]) else self.sample(other)
            if found.status is Status.FALSE:
                sizes, trial, outcome, candidates = smaller, other, found, self.space.smaller(smaller)
        simple = (trial.at(point) for point in trial.admitted(trial.simple_starts()))
        outcome = next((found for found in simple if found.status is Status.FALSE), outcome)
        found_at = refutation(trial, outcome)
        details, evidence = list(found_at.details), dict(found_at.evidence)
        if formula := right_formula(self.claim, self.statement):
            details.append(f"For all sizes, the measure is {formula}.")
            evidence["general"] = formula
        example = self.at_defaults() if self.claim.kind != "equation" else None
        if example and example[0].system is not trial.system:
            details.append(at_defaults(*example))
        return replace(found_at, details=tuple(details), evidence=evidence)

    def at_defaults(self) -> tuple[Trial, Outcome] | None:
        """The claim at the model's own example, if it fails there."""
        sizes = tuple(self.claim.definition.sizes[name].default or 0 for name in self.space.names)
        trial = self.trial(sizes, False) if self.space.admits(sizes) else None
        if trial is None or not set(trial.names) <= settings.default_values(self.claim.definition).keys():
            return None
        point = trial.simple_starts()[1]
        is_false = point in trial.admitted([point]) and trial.at(point).status is Status.FALSE
        return (trial, trial.at(point)) if is_false else None
