"""An endless chain whose long run no method bounds, such as one with two endless variables."""

from collections.abc import Collection, Mapping
from typing import Any, NoReturn

from derive.chain.firings import WAY_ON
from derive.chain.levels import NoLevels
from derive.chain.structure import levels_of
from derive.errors import DeriveError, Unstable
from derive.forms.birth_death.records import Derivation, OfAnotherKind
from derive.forms.networks.derivation import product_form
from derive.language.balls import Balls
from derive.language.evaluate import Arithmetic, Evaluator
from derive.language.printer import to_text
from derive.language.tree import Exact, Expr
from derive.logic.domain import Domain, Reason
from derive.model.definition import Definition
from derive.process.endless import EndlessProcess
from derive.process.face import Values
from derive.solve.number import Number
from derive.solve.precise import Results
from derive.solve.precision import EXACT, Job
from derive.solve.tails.measures import certify_each

_NAME = "the measure"


class UnboundedProcess(EndlessProcess):
    """It has values at a time, and estimates; and with a product form, the values of its proved formulas.

    All else raises the `refusal`, which names the fault and the way on.
    """

    def __init__(self, definition: Definition, sizes: Mapping[str, int], refusal: DeriveError) -> None:
        super().__init__(definition, sizes)
        self._refusal = refusal

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise self._refusal.with_traceback(None)

    series = limit = _refuse

    def _form(self, name: str, measure: Expr | None, given: Values, whole: Collection[str] = ()) -> Derivation:
        known: dict[str, Exact] = {**self.sizes, **given}
        key = UnboundedProcess, name, measure, frozenset(known.items()), frozenset(whole)
        if key not in self.definition.cache:
            try:
                asked = {} if measure is None else {name: measure}
                self.definition.cache[key] = product_form(self.definition, asked, known, not asked, whole)
            except OfAnotherKind:
                self._refuse()
        found: Derivation = self.definition.cache[key]
        return found

    def stability(self, given: Values) -> Domain:
        (domain,) = self._form(_NAME, None, given).domains.values()
        return domain.only(Reason.STABILITY)

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> Derivation:
        return self._form(name, measure, given)

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        form = self._form(_NAME, measure, given, whole)
        return form.formulas[_NAME], form.domain(_NAME)

    def long_run(self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        if distribution or not measures:
            self._refuse()
        jobs, found = {}, dict[str, Number | DeriveError]()
        for name, measure in measures.items():
            try:
                jobs[name] = self._job(measure, values)
            except DeriveError as error:
                if error is not self._refusal:
                    raise
                found[name] = error
        if not jobs:
            self._refuse()
        for name, numbers in certify_each(jobs, digits).items():
            found[name] = numbers if isinstance(numbers, DeriveError) else numbers[0]
        return Results({name: found[name] for name in measures})

    def _job(self, measure: Expr, values: Values) -> Job:
        """A parameter that is 0 is put in first, and so are all at a point where a rate is 0 for another reason."""
        point: dict[str, Exact] = {**self.sizes, **values}
        formula, domain = self.formula(measure, {name: value for name, value in values.items() if not value})
        if not domain.only(Reason.POSITIVE_RATE).holds_at(point):
            formula, domain = self.formula(measure, values)
        if not domain.without(Reason.STABILITY).holds_at(point) or (is_stable := domain.holds_at(point)) is None:
            self._refuse()
        if not is_stable:
            raise Unstable(f"no steady state: it needs {to_text(domain.test(Reason.STABILITY))}")
        return lambda bits: [Evaluator(point, Arithmetic() if bits == EXACT else Balls())(formula)]


def unbounded(definition: Definition, sizes: Mapping[str, int], reason: DeriveError) -> UnboundedProcess:
    """The process of a model that all other kinds have passed, the last of them for some `reason`."""
    if any(transition.after for transition in definition.transitions.values()):
        raise reason
    try:
        levels_of(definition, sizes)
    except NoLevels as fault:
        reason = fault if fault.hint == WAY_ON else fault.advised("Or use --method truncate, which is not certified")
    return UnboundedProcess(definition, sizes, reason)
