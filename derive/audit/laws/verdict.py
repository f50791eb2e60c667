"""The verdict on a formula about a model with laws. For a general law it is a verdict on every law at once.

1. At small sizes, and past each breakpoint, the claim is evaluated for varied concrete laws (`witness`).
2. An argument for all sizes is sought. Only two hold for a process that is not a Markov chain: state by state, and from
   the balance of flows. In the second, the hazard rate of each clock is one more unknown factor within the means. It
   rests only on each state being entered as often as it is left. Independent units have a `general_form` too.
3. At the small sizes the claim is decided with the laws' transforms and moments as symbols (`symbols`).

A claim that is true for all the laws tried, and no more is known, stays undecided.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice

from derive import limits
from derive.audit.attempts import attempt
from derive.audit.claims import HOLDS, PROVED, REFUTED, UNDECIDED, Claim, Judgement, Statement
from derive.audit.evaluation.outcome import Point, Status
from derive.audit.formulas.sizes import SizePlan
from derive.audit.formulas.verdict import all_parameters, judge_formula, listing, named
from derive.audit.formulas.witness import SHORT, listed, sentence
from derive.audit.laws.flows import argument_for_all_laws, as_markov_chain
from derive.audit.laws.setting import LARGEST_DRAW, Setting, general_laws, has_a_unit_symbol, measures_in
from derive.audit.laws.symbols import INDICES, Decision
from derive.audit.laws.witness import DIGITS, Laws, Witness, Witnesses
from derive.audit.notation import STABLE, index_name, is_forward, shown
from derive.audit.proofs import Argument
from derive.chain.clocks import probability_sums
from derive.chain.outline import outline
from derive.chain.sizes import Sizes, order
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, LimitError
from derive.language.laws import family
from derive.language.numbers import counted, decimal_text
from derive.language.printer import to_text
from derive.language.tree import conjuncts
from derive.model import settings
from derive.model.adapted import why_not_plain
from derive.model.scope import scope_of

_STATES, _NEEDED_STATES = 32, 400  # of an outline, at sizes that are merely tried, and past a breakpoint
_THOROUGH, _SIZES, _DECIDED = 3, 8, 5  # how many sizes get all the laws, are tried in a row, and are decided
_SCALES = tuple(map(Fraction, ("1", "1/8", "1/200", "5", "1000")))  # of the times, where a decision leaves a doubt
_FEW_STATES = 10  # up to which a finite model is tried at extreme points
_STRIDE = 3  # of the later sizes, one in so many is tried
_ADMITTED, _DRAWS = 2, 12  # generic points that are wanted, and that are drawn for it
_TERMS, _STEPS = 20_000, 40_000  # the budget of a decision at one choice of sizes
_TIMED_DIGITS = 100


def concerns_laws(claim: Claim, statement: Statement) -> bool:
    """An endless model that only draws given counts is a Markov chain, which the ordinary check can cut off."""
    definition = claim.definition
    if general_laws(definition, statement) or any(t.after for t in definition.transitions.values()):
        return True
    return why_not_plain(definition) is not None and not endless_variables(definition)


def judge_with_laws(claim: Claim, statement: Statement) -> Judgement:
    settings.check_assumptions(claim.definition, {**claim.sizes, **claim.values})
    if (plain := as_markov_chain(claim, statement)) is not None:
        return judge_formula(*plain)
    if claim.kind == "states":
        if any(t.draw for t in scope_of(claim.definition).transitions.values()):
            raise LimitError("the states of a model that draws counts without a greatest value are not counted")
        return judge_formula(replace(claim, definition=outline(claim.definition, LARGEST_DRAW)), statement)
    if is_forward(statement.condition):
        reason = "A forward equation in P(...) alone is for a Markov chain, and this model has clocks or draws."
        return Judgement(UNDECIDED, reason, ("`derive equations` gives its own equations.",))
    with limits.one_deadline("the check of one claim") as deadline:
        judgement = _Inquiry(claim, statement).judgement()
        deadline.afford(0)  # whatever was given up was not given up for lack of time
        return judgement


def _simplest(witnesses: Witnesses, found: Witness) -> Witness:
    """At the defaults, or else at its own parameters with fewer digits, if it fails there too."""
    rounded = ({name: Fraction(f"{float(x):.{digits}g}") for name, x in found.point.items()} for digits in (1, 2))
    for point in (witnesses.usual, *rounded):
        for laws in (*islice(witnesses.choices(point), 4), found.laws):
            if (simpler := witnesses.at(point, laws)).status is Status.FALSE:
                return simpler
    return found


class _Refuted(Exception):
    """args are the witnesses of some sizes, and the one that is a counterexample."""


@dataclass
class _Inquiry:
    claim: Claim
    statement: Statement
    tried: dict[Sizes, Witnesses] = field(default_factory=dict)  # where it was true for some laws
    decided: dict[Sizes, Decision] = field(default_factory=dict)
    borne_out: dict[str, None] = field(default_factory=dict)  # the families of laws for which it was true
    obstacles: list[str] = field(default_factory=list)  # why it cannot hold without a proof
    undefined: list[str] = field(default_factory=list)
    silences: list[str] = field(default_factory=list)  # why some points said nothing
    is_settled: bool = True  # whether no point left the sides merely close

    @cached_property
    def space(self) -> SizePlan:
        return SizePlan(self.claim, self.statement)

    @cached_property
    def laws(self) -> list[str]:
        return general_laws(self.claim.definition, self.statement)

    @property
    def is_identity(self) -> bool:
        return all(part.op == "eq" for part in conjuncts(self.statement.condition))

    @property
    def is_about_stability(self) -> bool:
        return STABLE in self.statement.condition.args

    @cached_property
    def digits(self) -> int:
        """More than any number in the claim has, so that an error of that size shows."""
        nodes = list(self.statement.condition.walk())
        longest = max(max(x.value.numerator.bit_length(), x.value.denominator.bit_length()) // 3 for x in nodes)
        is_timed = any(node.op == "at" for node in nodes) and not self.laws
        return (_TIMED_DIGITS if is_timed else DIGITS) + min(longest - longest % 10, 300)

    def judgement(self) -> Judgement:
        try:
            self._search()
            if not self.tried:
                self._check_probabilities()
                reason = "No admitted sizes, parameters and laws were found at which it claims anything."
                return Judgement(UNDECIDED, next(iter(self.obstacles), reason), tuple(self.silences[:1]))
            argument = None if self.undefined else self._argument()
            if not self._is_a_timed_identity:
                self._decide(1 if argument else _DECIDED)
        except _Refuted as refuted:
            return self._refutation(*refuted.args)
        return self._verdict(argument)

    def _check_probabilities(self) -> None:
        """Raise the error of a model without free sizes in which those of a clock's endings are never 1 in all."""
        if not self.space.names:
            definition = self.claim.definition
            list(probability_sums(definition, settings.complete_sizes(definition, self.claim.sizes)))

    # Concrete laws

    def _search(self) -> None:
        with limits.at_most(bits=20_000, terms=20_000):
            plan = self.space.plan()
        for position, sizes in enumerate(plan.sizes):
            is_needed = sizes in plan.needed or (not self.tried and position < 3)
            if not is_needed and len(self.tried) >= _SIZES and position % _STRIDE:
                continue
            limits.checkpoint()
            witnesses = self._witnesses(sizes, is_needed)
            if witnesses is None:
                continue
            opens = [
                x.reason for x in self._sample(sizes, witnesses, len(self.tried) < _THOROUGH) if x.status is Status.OPEN
            ]
            if opens and is_needed and sizes not in self.tried:
                self.obstacles.append(f"It could not be evaluated{self._where(sizes)}: {opens[0]}.")

    def _witnesses(self, sizes: Sizes, is_needed: bool) -> Witnesses | None:
        named_sizes = {**self.claim.sizes, **self.space.named(sizes)}
        most = limits.current().states if not sizes else _NEEDED_STATES if is_needed else _STATES
        with attempt(DeriveError) as made:
            setting = Setting(self.claim, self.statement, named_sizes, self.space.depth, most)
            return Witnesses(setting, self.digits) if setting.parts else None
        if isinstance(made.error, InputError):
            if not sizes:
                raise made.error
            self.silences.append(str(made.error))
        elif is_needed:
            self.obstacles.append(f"It could not be evaluated{self._where(sizes)}: {made.error}.")
        return None

    def _sample(self, sizes: Sizes, witnesses: Witnesses, is_thorough: bool) -> list[Witness]:
        """First where a reader can follow, at the defaults; then at generic points, with times of other lengths."""
        found, admitted = [], 0
        if is_thorough:
            found += self._try(sizes, witnesses, witnesses.usual, list(witnesses.choices(witnesses.usual)))
        for draw in range(_DRAWS if witnesses.setting.names or self.laws else 0):
            point, scale = witnesses.near(draw), Fraction(7, 9) / 2 ** (draw // 2)
            choices = list(witnesses.choices(point, scale))
            picked = [choices[(1 + draw + len(self.tried) + 2 * k) % len(choices)] for k in range(1 + is_thorough)]
            found += (new := self._try(sizes, witnesses, point, picked, is_generic=True))
            admitted += any(x.status is not Status.EMPTY for x in new)
            if admitted >= (_ADMITTED if is_thorough else 1):
                break
        if self.is_about_stability and is_thorough:
            for point, laws in witnesses.astride(self.statement.condition.args[1]):
                found += self._try(sizes, witnesses, point, [laws])
        is_cheap = is_thorough or len(witnesses.setting.chain) <= _FEW_STATES
        if is_cheap and (not self.is_identity or self.is_about_stability):
            for point, scale in self._extremes(witnesses):
                found += self._try(sizes, witnesses, point, self._telling(witnesses, point, scale, is_thorough))
        return found

    def _telling(self, witnesses: Witnesses, point: Point, scale: Fraction, is_thorough: bool) -> list[Laws]:
        """The laws that vary least and most, which are where most bounds are met; at large sizes, the quickest."""
        choices = list(witnesses.choices(point, scale))
        wanted = {"deterministic", "hyperexponential"} if is_thorough else set()
        return [x for x in choices if any(law.name in wanted for law in x.values())] or choices[:1]

    def _extremes(self, witnesses: Witnesses) -> Iterator[tuple[Point, Fraction]]:
        """For an inequality: longer and shorter times, and each parameter larger and smaller."""
        for factor in (Fraction(3, 2), Fraction(10), Fraction(1, 30)):
            if self.laws:
                yield witnesses.usual, factor
            for name in witnesses.setting.names[:6]:
                yield witnesses.usual | {name: witnesses.usual[name] * factor}, Fraction(1)

    def _try(
        self, sizes: Sizes, witnesses: Witnesses, point: Point, choices: list[Laws], is_generic: bool = False
    ) -> list[Witness]:
        """At a point that is not generic, the claim may have a pole."""
        found = []
        for laws in choices:
            limits.checkpoint()
            found.append(witness := witnesses.at(point, laws))
            if witness.status is Status.FALSE:
                raise _Refuted(witnesses, witness)
            if witness.status in (Status.TRUE, Status.CLOSE):
                self.tried[sizes] = witnesses
                self.is_settled &= witness.status is Status.TRUE
                self.borne_out.update(dict.fromkeys(law.name for law in laws.values()))
            elif witness.status is Status.UNDEFINED and is_generic:
                where = listed(self._coordinates(witnesses, witness))
                self.undefined.append(f"It has no value at {where}: {witness.reason}.")
            elif witness.reason:
                self.silences.append(witness.reason)
        return found

    # All laws

    def _argument(self) -> Argument | None:
        chosen = [witnesses.setting for witnesses in self.tried.values()]
        return argument_for_all_laws(self.claim, self.statement, self.space.implied, chosen)

    def _decide(self, most: int) -> None:
        """At the smallest sizes, up to the first at which it is not shown."""
        by_states = sorted(self.tried.items(), key=lambda item: (len(item[1].setting.chain), order(item[0])))
        for sizes, witnesses in by_states[:most]:
            decision, is_true = Decision(witnesses.setting), False
            with attempt(DeriveError) as made, limits.at_most(terms=_TERMS), limits.step_budget(_STEPS, "the decision"):
                is_true = decision.is_true([witnesses.usual, witnesses.near(0), witnesses.near(1)])
            for point in decision.doubtful[: 12 if most > 1 else 2]:
                for scale in _SCALES:
                    found = self._try(
                        sizes, witnesses, point, list(islice(witnesses.choices(point, scale), 1, 4)) or [{}]
                    )
                    if is_true and any(x.status is not Status.EMPTY for x in found):
                        break
            if is_true:
                self.decided[sizes] = decision
                continue
            if made.error is None or not self.decided:
                why = f": {made.error.cause}" if made.error else ""
                subject = "every law" if self.laws else "all parameters"
                self.obstacles.append(
                    f"No counterexample was found, but it was not shown for {subject}{self._where(sizes)}{why}."
                )
            return

    # Words

    def _where(self, sizes: Sizes) -> str:
        return f" at {settings.describe(self.space.named(sizes))}" if sizes else ""

    def _coordinates(self, witnesses: Witnesses, witness: Witness) -> dict[str, str]:
        setting = witnesses.setting
        variables, labels = setting.definition.variables, list(scope_of(setting.definition).codes)
        found = {name: str(size) for name, size in setting.sizes.items()}
        for index, x in witness.indices.items():
            name = index_name(index)
            found[name] = labels[x] if name in variables and variables[name].labels else str(x)
        values = {**setting.given, **{name: witness.point[name] for name in setting.names}}
        found |= {name: decimal_text(x) for name, x in values.items()}
        return found | {name: to_text(law, decimals=True) for name, law in witness.laws.items()}

    def _refutation(self, witnesses: Witnesses, witness: Witness) -> Judgement:
        witness = _simplest(witnesses, witness)
        if reason := witnesses.objection(witness):
            return Judgement(UNDECIDED, reason, ("It seemed to fail there, but that is not confirmed.",))
        coordinates = self._coordinates(witnesses, witness)
        evidence: dict[str, object] = {"counterexample": coordinates}
        evidence |= dict(zip(("left", "right", "difference"), witness.sides))
        details = []
        for laws, words in self._excuses(witnesses, witness):
            if witnesses.at(witness.point, laws).status in (Status.TRUE, Status.CLOSE):
                details.append(f"At the same point it is true for {words}.")
        if self.is_about_stability:
            with attempt(DeriveError):
                own = witnesses.process({}).stability(witnesses.setting.given)
                details.append(f"The model's condition is {shown(own.expr)}.")
        if formula := self._right_formula(witnesses.setting, witness):
            side, evidence["formula"], domain = formula
            lead = "At these sizes" if witnesses.setting.sizes else "In closed form"
            details.append(f"{lead} the {side} side is {evidence['formula']}{f', where {domain}' if domain else ''}.")
        where = f" at {listed(coordinates, 200)}" if coordinates else ""
        return Judgement(
            REFUTED, sentence(self.statement.condition, list(witness.sides), where), tuple(details), evidence
        )

    def _excuses(self, witnesses: Witnesses, witness: Witness) -> Iterator[tuple[Laws, str]]:
        """The laws for which an author may have checked it."""
        choices = list(witnesses.choices(witness.point))
        if self.laws and witness.laws in choices:
            first, second, *_ = choices
            for laws in (first, second):
                if all(law.name in ("exponential", "geometric") for law in laws.values()) or laws is first:
                    yield laws, listed({name: to_text(law, decimals=True) for name, law in laws.items()}, 200)

    def _right_formula(self, setting: Setting, witness: Witness) -> tuple[str, str, str] | None:
        """Which side is one measure, its closed form, and its domain; if they are short."""
        condition = next(x for indices, _, x in setting.parts if indices == witness.indices)
        for side, expr in zip(("left", "right"), condition.args) if condition.op == "eq" else ():
            if any(measures_in(expr)):
                with attempt(DeriveError), limits.at_most(terms=2000), limits.step_budget(_STEPS, "the formula"):
                    formula, domain = Decision(setting).formula(expr, setting.given)
                    found = side, shown(formula), str(domain)
                    return found if max(map(len, found)) <= SHORT else None
                break
        return None

    def _notes(self) -> list[str]:
        notes = []
        stability = next((x for decision in self.decided.values() for x in decision.stability), None)
        if stability is not None:
            first = self._where(next(iter(self.decided)))
            notes.append(f"The model is taken to have a steady state;{first} that means {shown(stability)}.")
        elif any(w.setting.omits_states and w.setting.needs_a_steady_state for w in self.tried.values()):
            notes.append("The model is taken to have a steady state.")
        if has_a_unit_symbol(self.claim.definition, self.statement) and "z" not in self.claim.values:
            notes.append("It is taken for 0 < z < 1.")
        if self.borne_out:
            notes.append(f"It was evaluated for laws of these families: {', '.join(self.borne_out)}.")
        return notes

    def _extent(self, all_sizes: bool) -> str:
        """What is covered, as the end of a sentence."""
        claim, free = self.claim, []
        if self.laws:
            every = "all laws" if len(self.laws) > 1 else "every law"
            free.append(f"{every} {' and '.join(self.laws)} whose moments in it are finite")
        if all_sizes and self.space.names:
            free.append("all admitted sizes")
        if any(witnesses.setting.names for witnesses in self.tried.values()):
            free.append(all_parameters(self.claim))
        given = settings.describe({**claim.sizes, **{k: x for k, x in claim.values.items() if not k.endswith("[]")}})
        fixed = ", ".join([*filter(None, [given]), *map(shown, self.space.implied)])
        covered = ", ".join(free[:-1]) + ", and " + free[-1] if len(free) > 1 else "".join(free)
        return (f" for {covered}" if free else "") + (f" (with {fixed})" if fixed else "")

    def _verdict(self, argument: Argument | None) -> Judgement:
        space, notes = self.space, self._notes()
        tried, exact = sorted(self.tried, key=order), sorted(self.decided, key=order)
        if self.undefined:
            return Judgement(UNDECIDED, self.undefined[0], tuple(notes))
        if argument is not None:
            evidence = {"argument": [argument.name, *argument.steps]}
            return Judgement(PROVED, f"{argument.name}{self._extent(True)}.", (*argument.steps, *notes), evidence)
        first = self.tried[tried[0]].setting
        if not self.laws and not first.names and not space.names and self.is_settled and not first.omits_indices:
            return Judgement(HOLDS, f"It is true by certified values{self._extent(False)}.", tuple(notes))
        if self._is_a_timed_identity:
            summary = f"The sides agree to {_TIMED_DIGITS} digits at each point tried. "
            summary += "For values at a time, this is a numerical comparison and not a proof."
            return Judgement(HOLDS, summary, (*listing(space, "Sizes", tried), *notes), {"sizes": named(space, tried)})
        if not self.obstacles and not self.is_identity and (space.names or first.omits_indices):
            self.obstacles.append("No counterexample was found, but it was not shown for all sizes and indices.")
        if self.obstacles or not exact:
            at_sizes = f", at {counted(len(tried), 'size')}" if space.names else ""
            reason = next(iter(self.obstacles), "No counterexample was found.")
            return Judgement(UNDECIDED, reason, (f"It is true at every point tried{at_sizes}.", *notes))
        step = "Its measures were derived in closed form, and the sides compared exactly"
        step += ", with the transforms and moments of the laws as symbols." if self.laws else "."
        if any(decision.by_continuity for decision in self.decided.values()):
            step += " Where a closed form has a special case, they agree by continuity, if the claim has a value."
        if not space.names and not first.omits_indices:
            return Judgement(PROVED, f"It is true{self._extent(False)}.", (step, *notes), {"argument": [step]})
        if first.omits_indices:
            notes.append(f"Its range has no end. The first {INDICES} indices were decided, and more were tried.")
        rest = [sizes for sizes in tried if sizes not in exact]
        at_sizes = f", at each of {counted(len(exact), 'size')} tried" if space.names else ""
        details = (step, *listing(space, "Sizes", exact), *listing(space, "At single points it is also true for", rest))
        nature = "the exact condition" if self.is_about_stability else "an exact identity"
        found = {"sizes": named(space, exact), "sizes_at_points": named(space, rest)}
        return Judgement(
            HOLDS,
            f"It is {nature}{self._extent(False)}{at_sizes}.",
            (*details, *notes),
            found,
        )

    @property
    def _is_a_timed_identity(self) -> bool:
        """For given laws, without branches: such a claim holds by its digits, as it does of a Markov chain."""
        nodes = list(self.statement.condition.walk())
        has_branches = any(x.op in ("if", "min", "max", "abs", "floor", "ceil", "mod") and x.names for x in nodes)
        phases_alone = all(
            x.law is not None and family(x.law).is_phase_type
            for x in scope_of(self.claim.definition).laws.values()
            if not x.is_count
        )
        is_timed = any(node.op == "at" for node in nodes)
        return (
            is_timed and self.is_identity and not self.laws and phases_alone and not has_branches and not self.obstacles
        )
