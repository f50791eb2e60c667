"""One seeded model, the questions that derive is asked about it, and the oracle's judgement of each answer."""

import itertools
import math
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from random import Random

import mpmath

import derive
from soak import claims, large, laws, random_times
from soak.drafts import DEFAULTS, guess
from soak.families import FAMILIES
from soak.oracle import NoSteadyState, Oracle, Undefined, Unknown, evaluate

KINDS = VERDICT, GENERAL, FIXED, VALUE, KERNEL = "verdict", "general formula", "fixed formula", "value", "kernel"
KINDS += (TIMED := "formula in time", ITERATED := "iterated ball", STEPPED := "stepped ball")
# UNCONFIRMED is an answer that the oracle could not evaluate anywhere; OPEN is one that is undecided or withheld.
STATUSES = RIGHT, UNCONFIRMED, OPEN, WRONG, CRASHED = "right", "unconfirmed", "open", "wrong", "crashed"

MOST_SECONDS = 10  # for one question, which is open after that
TINY, HUGE = Fraction(1, 10**6), 10**6
SIZES = [{"K": 1, "c": 1}, {"K": 2, "c": 1}, {"K": 4, "c": 2}, {"K": 3, "c": 3}, {"K": 7, "c": 6}, {"K": 10, "c": 1}]
# Of lambda, mu, theta and p: ordinary values, stable and not; equal rates; p = 1; and rates far apart.
PARAMETERS = [
    dict(zip(("lambda", "mu", "theta", "p"), map(Fraction, values)))
    for values in [
        ("2/7", "5/3", "3/4", "1/3"),
        ("9/2", "4/5", "1/6", "3/5"),
        (1, 1, "3/2", "1/2"),
        (1, 3, 1, 1),
        (2, 2, 5, 1),
        (HUGE, 1, 2, TINY),
        (TINY, 1, HUGE, "1/2"),
    ]
]
SLIPS = ["", " + lambda/(1000*mu)"]  # by which a formula is claimed rightly, and wrongly
TIMES = [Fraction(1, 3), Fraction(1, 10**9), 4]


@dataclass(frozen=True)
class Result:
    id: str
    kind: str
    question: str
    status: str
    answer: str
    remark: str
    seconds: float


def shown(point):
    return ", ".join(f"{name}={value}" for name, value in point.items())


def is_close(value, expected, tolerance):
    """To a relative tolerance; 0 and inf must be met exactly."""
    if math.inf in (abs(value), abs(expected)) or value != value:
        return value == expected
    return abs(Fraction(value) - expected) <= Fraction(tolerance) * abs(expected)


class Case:
    """The model `family/seed`. Its questions are `family/seed/0`, `family/seed/1`, and so on."""

    def __init__(self, family, seed):
        self.id, random = f"{family}/{seed}", Random(f"{family}/{seed}")
        self.draft = draft = FAMILIES[family].draw(random)
        self.oracle, self.model = Oracle(draft.tables), derive.Model(**draft.model_tables)
        self.defaults = self._own(DEFAULTS)
        self.small_sizes = dict.fromkeys(draft.sizes, 2)
        if draft.has_ordered_phases and "c" in draft.sizes:
            self.small_sizes["c"] = 1  # they assume that c < K
        # Each row of parameters meets half of the sizes.
        pairs = itertools.product(enumerate(SIZES), enumerate(PARAMETERS))
        points = [self._own(sizes | values) for (i, sizes), (j, values) in pairs if (i + j) % 2 == 0]
        self.points = list({shown(point): point for point in points}.values())
        self.time = (
            random_times.draw(draft, Random(self.id)) if family in random_times.FAMILIES and seed % 3 == 1 else None
        )
        if draft.is_as_if_large:
            asked = large.measures(draft, random)
            kinds = [STEPPED if measure.startswith("at(") else ITERATED for measure, _ in asked]
            self.questions = [(kind, m, partial(self.ball, m, bits)) for kind, (m, bits) in zip(kinds, asked)]
            return
        if draft.is_for_values:
            points = random.sample([self.defaults, *self.points[:4], self.defaults | {"theta": 0}], 2)
            asked = [(claims.measure(draft, random), self._own(point)) for point in points for _ in range(4)]
            x = random.choice(draft.rewards)  # by itself, a slope of 0 would be noise in the oracle
            asked.append((f"mean({x}) + diff(mean({x}), mu)", self.defaults))
            if draft.times:
                measures = [claims.measure_in_time(draft, random) for _ in range(4)] + [asked[-1][0]]
                asked = [(f"at({m}, {random.choice(draft.times)})", self.defaults) for m in measures]
            self.questions = [(VALUE, m, partial(self.value, m, point)) for m, point in asked]
            if draft.model_tables.get("laws") and seed % 8 == 4:
                self.questions += self._about_laws(claims.measure(draft, random), f"prob({draft.conditions[0]})")
            if draft.has_formulas:
                measure = f"mean({x})"
                self.points = [self.defaults, *self.points[:2]]
                self.questions.append((FIXED, measure, partial(self.formula, measure, {})))
                self.questions += [
                    (VERDICT, f"{measure} == its formula{x}", partial(self.restated, measure, x)) for x in SLIPS
                ]
            self.questions += self._about_a_random_time()
            return
        made = draft.claims if draft.has_ordered_phases else claims.claims(draft, random)  # which need constant jumps
        self.questions = [(VERDICT, c.keys, partial(self.verdict, c)) for c in made]
        measures = [claims.measure(draft, random) for _ in range(6)]
        if draft.has_product_form:
            means = [f"mean({random.choice(draft.rewards)})", f"prob({random.choice(draft.conditions)})"]
            self.questions += [(GENERAL, m, partial(self.formula, m, {})) for m in (*means, "flow(leave)")]
        elif draft.is_birth_death or draft.has_ordered_phases:
            self.questions += [(GENERAL, m, partial(self.formula, m, {})) for m in measures]
        else:
            sizes = self.small_sizes
            self.questions += [(FIXED, m, partial(self.formula, m, sizes)) for m in measures[:2]]
        if draft.is_endless:
            self.questions += [(VALUE, m, partial(self.value, m, random.choice(self.points))) for m in measures[:2]]
        else:
            self.questions.append(
                (KERNEL, measures, partial(self.kernel, measures, "c" if seed % 25 == 24 else "numpy"))
            )
            if draft.starts or seed % 8 == 0:
                timed = claims.measure_in_time(draft, random)
                sizes = {} if draft.is_birth_death and seed % 16 else self.small_sizes
                self.questions.append((TIMED, timed, partial(self.formula_in_time, timed, sizes)))
        self.questions += self._about_a_random_time()

    def _about_a_random_time(self):
        if self.time is None:
            return []
        measures = Random(self.id).sample(random_times.MEASURES, 3)
        return [(VALUE, random_times.written(self.time, m), partial(self.random_time, m)) for m in measures]

    def random_time(self, measure):
        text, point = random_times.written(self.time, measure), self.defaults
        chain = self.model.chain({name: point[name] for name in self.draft.sizes})
        try:
            value = float(chain.solve({name: point[name] for name in self.draft.parameters}, text, digits=9)[text])
        except derive.errors.UndefinedError:
            value = None
        try:
            law = random_times.law(self.oracle, self.time, point)
        except (Unknown, Undefined, NoSteadyState) as reason:
            return UNCONFIRMED, str(value), str(reason)
        expected = law and getattr(law, measure[0])(*measure[1:])
        is_right = value is expected if None in (value, expected) else random_times.agrees(value, expected)
        return RIGHT if is_right else WRONG, str(value), "" if is_right else f"the oracle has {expected}"

    def _about_laws(self, measure, share):
        found = [(VALUE, f"{m}, simulated", partial(laws.simulation, self, m)) for m in (measure, share)]
        found += [(VERDICT, f"{share} == its formula + {x}", partial(laws.claim, self, share, x)) for x in laws.FAULTS]
        return [*found, (FIXED, "the equations", partial(laws.equations, self))]

    def _own(self, point):
        return {name: point[name] for name in self.oracle.names}

    def ask(self, number):
        kind, question, judge = self.questions[number]
        start = time.process_time()
        try:
            with derive.with_limits(seconds=MOST_SECONDS):
                status, answer, remark = judge()
        except derive.DeriveError as error:
            status, answer, remark = OPEN, "refused", str(error)
        except Exception:
            status, answer, remark = CRASHED, "", traceback.format_exc(limit=-4)
        return Result(f"{self.id}/{number}", kind, str(question), status, answer, remark, time.process_time() - start)

    def _truths(self, claim, point):
        """Whether a claim is true at a point, for each index and time that the point leaves free; None if unknown."""
        keys = claim.keys
        point = point | keys.get("set", {})
        text = keys.get("formula") or keys.get("equation") or f"states == {keys['states']}"
        if "states" in keys:  # they are counted with every rate positive
            point = point | {name: self.defaults[name] for name in self.draft.parameters} | {"lambda": 3}
        if not self.oracle.admits(point) or not all(point[name] > 0 for name in self.draft.parameters):
            return
        ranges = {}
        for index, span in (keys.get("each", {}) | claim.free).items():
            first, last = (evaluate(end, point) for end in span.split(".."))
            wanted = [int(point[index])] if index in point else range(first, first + 12)
            ranges[index] = [k for k in wanted if first <= k <= last]
        times = [keys.get("time")]
        if times == ["t"] or "dP(" in text:
            times = [point["t"]] if "t" in point else TIMES
        for t, *indices in itertools.product(times, *ranges.values()):
            at = point | dict(zip(ranges, indices))
            try:
                if all(evaluate(condition, at) for condition in keys.get("assume", ())):
                    yield bool(self.oracle.value(text, at, t)[0])
            except Unknown:
                yield None
            except Undefined:
                pass  # nothing is claimed there

    def verdict(self, claim):
        finding = self.model.check(claim.keys)[0]
        verdict = finding.verdict
        if claim.is_empty:
            return RIGHT if verdict == "undecided" else WRONG, verdict, finding.summary
        if verdict == "undecided":
            return OPEN, verdict, finding.summary
        if verdict == "refuted":
            given = {name: Fraction(text) for name, text in finding.evidence["counterexample"].items()}
            point = self.defaults | {name: int(x) if name in self.draft.sizes else x for name, x in given.items()}
            truths = set(self._truths(claim, point))
            if False in truths:
                assert not claim.is_theorem, f"the oracle refutes a theorem at {shown(point)}"
                return RIGHT, verdict, finding.summary
            return UNCONFIRMED if None in truths and not claim.is_theorem else WRONG, verdict, finding.summary
        hinted = [self._own(DEFAULTS | values | hint) for hint in claim.hints for values in PARAMETERS]
        # A theorem needs no search. A few points guard against one that is misstated.
        for point in self.points[:2] if claim.is_theorem else hinted + self.points:
            if False in self._truths(claim, point):
                return WRONG, verdict, f"it is false at {shown(point)}"
        return RIGHT, verdict, ""

    def restated(self, measure, slip):
        try:
            formula = self.model.formula(measure).to_json()
        except derive.DeriveError:
            return self.enclosed(measure, slip)
        return self.verdict(guess(f"{measure} == {formula['formula']}{slip}", assume=[formula["domain"]]))

    def enclosed(self, measure, slip):
        """Without a formula, the oracle's value is claimed at the first point where there is one."""
        for point in self.points:
            with suppress(Undefined, Unknown):
                value = self.oracle.value(measure, point)[0]
                if abs(value) < math.inf:
                    close = f"abs({measure} - ({round(Fraction(value), 18)}{slip})) < 1/10^12"
                    return self.verdict(guess(close, set=point))
        return UNCONFIRMED, "", "the oracle has no value to claim"

    def formula(self, measure, sizes):
        stated = self.model.formula(measure, sizes).to_json()
        if stated["kind"] == "recurrence":
            return UNCONFIRMED, "a recurrence", "the oracle reads only formulas that stand alone"
        compared = 0
        for point in self.points:
            point = point | sizes
            try:
                if not is_in_domain(stated, point):
                    continue
                expected, is_exact = self.oracle.value(measure, point)
            except NoSteadyState:
                return WRONG, stated["formula"], f"there is no steady state at {shown(point)}"
            except (Undefined, Unknown):
                continue
            try:
                value, is_closed = self.oracle.value(stated["formula"], point)
            except Unknown:
                continue
            except Undefined:
                return WRONG, stated["formula"], f"it has no value at {shown(point)}"
            if not is_close(value, expected, 0 if is_exact and is_closed else 1e-12):
                return WRONG, stated["formula"], f"at {shown(point)} it is {approximately(value, expected)}"
            compared += 1
        return RIGHT if compared else UNCONFIRMED, stated["formula"], ""

    def formula_in_time(self, measure, sizes):
        """Its values against the oracle's matrix exponential. Then it is claimed: as it is, and spoilt."""
        try:
            formula = self.model.formula(measure, sizes, time="t")
        except derive.LimitError:  # few models have one for all sizes
            sizes = self.small_sizes
            formula = self.model.formula(measure, sizes, time="t")
        function, compared = formula.lambdify("mpmath"), 0
        for point, t in zip(self.points, itertools.cycle((TIMES[0], TIMES[2]))):
            point = point | sizes
            try:
                if "rootprod" in formula.domain or HUGE in point.values() or not evaluate(formula.domain, point):
                    continue
                expected = self.oracle.value(measure, point, t)[0]
            except (Undefined, Unknown):
                continue
            with mpmath.workdps(120):
                value = Fraction(str(function(*((point | {"t": t})[name] for name in function.symbols))))
            if abs(value - expected) > Fraction(1, 10**40):
                return WRONG, formula.text, f"at {shown(point)}, t={t} it is {approximately(value, expected)}"
            compared += 1
        if compared and len(formula.text) < 400 and "rootsum" not in formula.text:
            keys = {"set": sizes, "assume": [formula.domain]}
            for fault, wrong in (("0", {"refuted"}), ("t^7/10^30", {"proved", "holds"})):
                finding = self.model.check(keys | {"formula": f"at({measure}, t) == ({formula.text}) + {fault}"})[0]
                if finding.verdict in wrong:
                    return WRONG, finding.verdict, f"{formula.text} + {fault}: {finding.summary}"
        return RIGHT if compared else UNCONFIRMED, formula.text, ""

    def value(self, measure, point):
        chain = self.model.chain({name: point[name] for name in self.draft.sizes})
        parameters = {name: point[name] for name in self.draft.parameters}
        try:
            expected = self.oracle.value(measure, point)[0]
        except Unknown:
            return UNCONFIRMED, "", ""
        except Undefined:
            expected = None
        try:
            text = chain.solve(parameters, [measure], digits=20).text(measure)
        except derive.InputError as error:
            return RIGHT if expected is None else WRONG, "no value", f"at {shown(point)}: {error}"
        if expected is not None and is_close(math.inf if text == "inf" else Fraction(text), expected, 1e-19):
            return RIGHT, text, ""
        return WRONG, text, f"at {shown(point)} it is {'undefined' if expected is None else approximately(expected)}"

    def ball(self, measure, bits):
        try:
            expected = self.oracle.value(measure, self.defaults)[0]
        except (Unknown, Undefined):
            return UNCONFIRMED, "", ""
        if (value := large.enclosure(self.model, measure, bits)) is None:
            return OPEN, "left to another method", ""
        if large.holds(value, expected, measure):
            return RIGHT, str(value), ""
        return WRONG, str(value), f"it is {approximately(expected)}"

    def kernel(self, measures, backend):
        """With each set of the rates at 0, and p at 0, 1/2 and 1."""
        sizes, names = {name: DEFAULTS[name] for name in self.draft.sizes}, self.draft.parameters
        levels = [(0, Fraction(1, 2), 1) if name == "p" else (0, DEFAULTS[name]) for name in names]
        rows = list(itertools.product(*levels))
        kernel = self.model.chain(sizes).kernel(measures, backend)
        found = kernel({name: list(map(float, column)) for name, column in zip(names, zip(*rows))})
        for measure, (position, row) in itertools.product(measures, enumerate(rows)):
            point, value = sizes | dict(zip(names, row)), float(found[measure][position])
            try:
                expected = self.oracle.value(measure, point)[0]
            except Undefined:
                if math.isfinite(value):
                    return WRONG, backend, f"{measure} at {shown(point)} is {value}, and not undefined"
                continue
            if not is_close(value, expected, 1e-12):
                return WRONG, backend, f"{measure} at {shown(point)} is {approximately(value, expected)}"
        return RIGHT, backend, ""


def approximately(*values):
    return ", and not ".join(f"{float(value):.15g}" if abs(value) < 1e300 else "1e300 or more" for value in values)


def is_in_domain(stated, point):
    """Whether a point meets the conditions in the JSON of a formula."""
    return all(evaluate(stated.get(key, "true"), point) for key in ("assumptions", "stability", "domain"))
