"""An endless birth-death process. Its values and its formulas both come from the product form."""

from collections.abc import Collection, Mapping
from typing import Any

from derive import limits
from derive.chain.markov import MarkovChain
from derive.chain.structure import levels_of
from derive.errors import LimitError, PastLimit
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.rates import Given, birth_death_of
from derive.forms.birth_death.records import Derivation, Unstable
from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.forms.levels.distribution import rate_matrix
from derive.forms.listing import RateMatrix
from derive.language.tree import BINDERS, FALSE, INF, Expr, conjuncts
from derive.logic.domain import Condition, Domain, Reason
from derive.process.birth_death import values as numeric
from derive.process.endless import EndlessProcess
from derive.process.face import Values
from derive.process.growing.process import GrowingProcess
from derive.process.levels.process import LevelsProcess
from derive.solve.precise import Results

_GIVE_AN_END = "give the range an end, such as 0..K with a guard"


class BirthDeathProcess(EndlessProcess):
    def long_run(self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool) -> Results:
        """Derivatives, and sums that the product form cannot bound, come from the methods for chains with phases."""
        if slopes := {name: x for name, x in measures.items() if any(node.op == "diff" for node in x.walk())}:
            others = self.long_run(values, {k: x for k, x in measures.items() if k not in slopes}, digits, distribution)
            found = self._by_levels().long_run(values, slopes, digits, False)
            both = {name: (found if name in slopes else others).measures[name] for name in measures}
            return Results(both, others.distribution, [*others.notes, *found.notes], states=others.states)
        try:
            return self._by_products(values, measures, digits, distribution)
        except PastLimit:
            raise
        except LimitError:
            with limits.optional():
                if isinstance(process := self._by_levels(), LevelsProcess):
                    return process.long_run(values, measures, digits, distribution)
            raise

    def _by_levels(self) -> EndlessProcess:
        levels = levels_of(self.definition, self.sizes, periodic=True)
        return LevelsProcess(levels) if levels.are_alike else GrowingProcess(levels_of(self.definition, self.sizes))

    def _by_products(
        self, values: Values, measures: Mapping[str, Expr], digits: int | None, distribution: bool
    ) -> Results:
        results = numeric.solve(self.definition, self.sizes, values, measures, digits)
        if distribution:
            found, note = numeric.distribution(self.definition, self.sizes, values, digits)
            level = birth_death_of(self.definition, self.sizes).index
            states = [self.initial | {level: n} for n in found]
            results = Results(results.measures, list(found.values()), [note] if note else [], states=states)
        return results

    def stability(self, given: Values) -> Domain:
        try:
            form = general_form(self.definition, {}, {**self.sizes, **given}, distribution=True, check=False)
        except Unstable:
            return Domain.of([Condition(FALSE, Reason.STABILITY)])
        (domain,) = form.domains.values()
        return domain.only(Reason.STABILITY)

    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> Derivation:
        known: Given = {**self.sizes, **given}
        try:
            return general_form(self.definition, {name: measure}, known)
        except Unstable as error:
            raise numeric.with_condition(error, self.definition, known) from None

    def formula(self, measure: Expr, given: Values, whole: Collection[str] = ()) -> tuple[Expr, Domain]:
        form = general_form(self.definition, {"": measure}, {**self.sizes, **given}, whole=whole, check=False)
        return form.formulas[""], form.domain("")

    def rate_matrix(self, given: Values) -> RateMatrix:
        levels = levels_of(self.definition, self.sizes)
        return rate_matrix(levels, given) if levels.are_alike else super().rate_matrix(given)

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        stand_in, formula, domain = self._as_formula(measure, given)
        way, formula = approach(stand_in, formula, given, parameter, about)
        return series(stand_in, formula, given, way, terms, order, domain)

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        stand_in, formula, domain = self._as_formula(measure, given)
        way, formula = approach(stand_in, formula, given, parameter, to)
        return way, limit(stand_in, formula, given, way, domain)

    def _as_formula(self, measure: Expr, given: Values) -> tuple[MarkovChain, Expr, Domain]:
        """A chain that has only the parameters, and the formula that stands for a measure in it, with its domain."""
        name = "the measure"
        form = self.closed_form(name, measure, given)
        assumed = Domain.of(Condition(test, Reason.ASSUMPTION) for test in conjuncts(form.assumptions))
        domain = form.domain(name) & assumed.within(birth_death_of(self.definition, {**self.sizes, **given}).region)
        formula = form.formulas[name]
        if any(node.op in BINDERS and node.args[2] == INF for node in formula.walk()):
            raise LimitError("its formula keeps an infinite sum, which is not expanded", _GIVE_AN_END)
        return stand_in(self.definition, self.sizes), formula, domain
