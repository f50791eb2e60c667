"""What the kinds with general laws share: a series or a limit is that of the checked formula."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from derive.forms.fixed.approach import Approach, approach
from derive.forms.fixed.formula import ClosedForm
from derive.forms.fixed.series import Expansion, limit, series, stand_in
from derive.language.tree import ZERO, Expr
from derive.process.face import Process, Values


class ProcessWithLaws(Process):
    @abstractmethod
    def closed_form(self, name: str, measure: Expr, given: Values, product: bool = True) -> ClosedForm:
        """It is always at fixed sizes."""

    def series(
        self, measure: Expr, given: Values, parameter: Any, about: Any, terms: int | None, order: int | None
    ) -> Expansion:
        chain, form = stand_in(self.definition, self.sizes), self.closed_form("", measure, given)
        way, whole = approach(chain, form.tree, given, parameter, about)
        found = series(chain, whole, given, way, terms, order, form.domain)
        return replace(found, notes=(*found.notes, *self._moments_note(whole, way)))

    def limit(self, measure: Expr, given: Values, parameter: Any, to: Any) -> tuple[Approach, ClosedForm]:
        chain, form = stand_in(self.definition, self.sizes), self.closed_form("", measure, given)
        way, whole = approach(chain, form.tree, given, parameter, to)
        found = limit(chain, whole, given, way, form.domain)
        return way, replace(found, notes=(*found.notes, *self._moments_note(whole, way)))

    def _moments_note(self, whole: Expr, way: Approach) -> list[str]:
        """The series of a transform about 0 is made of moments."""
        if way.point == ZERO and not whole.names.isdisjoint(self.definition.laws):
            return ["The general laws are taken to have all their moments."]
        return []
