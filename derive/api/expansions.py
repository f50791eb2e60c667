"""Schemes, series, limits, transforms and reversibility at fixed sizes."""

from typing import TYPE_CHECKING, Any

from derive.api.base import ChainFace, Settings
from derive.chain.markov import MarkovChain
from derive.errors import InputError, located
from derive.language.tree import Expr
from derive.model.scope import scope_of

if TYPE_CHECKING:
    from derive.api.derivations import Reversibility, Scheme, Series
    from derive.api.formula import Formula


class Expansions(ChainFace):
    """Each result is in the `parameters` that are not given."""

    def series(
        self,
        measure: Any,
        parameter: Any,
        parameters: Settings | None = None,
        *,
        about: Any = 0,
        terms: int | None = None,
        order: int | None = None,
    ) -> "Series":
        """The leading terms of a measure as a parameter tends to `about`, found without the whole formula.

        Args:
            parameter: a name; several, which are small or large together; or "t", for the measure at a short time.
            about: a number, "inf", or an expression in the other parameters.
            terms: how many terms that are not 0; by default two, or one if that is long already.
            order: instead, all terms up to this power of the small quantity.
        """
        from derive.api.derivations import Series
        from derive.forms.fixed.approach import approach
        from derive.forms.fixed.series import series

        if terms is not None and order is not None:
            raise InputError("ask for a number of terms or for an order, not for both")
        if not isinstance(terms, int | None) or not isinstance(order, int | None) or (terms is not None and terms < 1):
            raise InputError("the number of terms is a whole number from 1, and the order is a whole number")
        chain, name, expr = self._subject(measure, parameters)
        given = self._given(parameters)
        way, expr = approach(chain, expr, given, parameter, about)
        with located(name):
            return Series(name, series(chain, expr, given, way, terms, order), self._definition)

    def limit(self, measure: Any, parameter: Any, to: Any, parameters: Settings | None = None) -> "Formula":
        """The limit of a measure's formula as a parameter tends to a number, to "inf", or to an expression."""
        from derive.api.formula import Formula
        from derive.forms.fixed.approach import approach
        from derive.forms.fixed.series import limit

        chain, name, expr = self._subject(measure, parameters)
        given = self._given(parameters)
        way, expr = approach(chain, expr, given, parameter, to)
        with located(name):
            return Formula(name, limit(chain, expr, given, way), self._definition, (f"limit of {name} as {way}", "lim"))

    def laplace(self, measure: Any, parameters: Settings | None = None) -> "Formula":
        """The Laplace transform of a measure at time t. Its variable is `s`, or `s_1` if the model has an `s`."""
        from derive.api.formula import Formula
        from derive.forms.fixed.transform import laplace, variable

        name, expr = self._chain.scope.single(measure)
        given = self._given(parameters)
        with located(name):
            form = laplace(self._chain, expr, given)
        return Formula(name, form, self._definition, (f"L[{name}]({variable(self._chain)})", "Laplace"))

    def scheme(self, measure: Any, parameters: Settings | None = None) -> "Scheme":
        """A recursion that gives a measure, which stays short where its formula does not."""
        from derive.api.derivations import Scheme
        from derive.forms.fixed.scheme import scheme

        name, expr = self._chain.scope.single(measure)
        given = self._given(parameters)
        with located(name):
            return Scheme(name, scheme(self._chain, expr, given), self._definition)

    def reversibility(self, parameters: Settings | None = None) -> "Reversibility":
        """Kolmogorov's criterion in the long run: the product form, or a cycle that breaks it."""
        from derive.api.derivations import Reversibility
        from derive.forms.fixed.formula import reversibility

        return Reversibility(self._chain, reversibility(self._chain, self._given(parameters)))

    def _subject(self, measure: Any, parameters: Settings | None) -> tuple[MarkovChain, str, Expr]:
        """A chain and an expanded measure of it. An unbounded chain has its closed form in place of the measure."""
        scope = scope_of(self._definition)
        if not scope.unbounded:
            return self._chain, *scope.single(measure)
        from derive.forms.fixed.approach import without_states

        unbounded: Any = self
        formula = unbounded.formula(measure, parameters)
        chain = without_states(self._definition, unbounded.sizes, formula._tree, formula._derivation.stability)
        return chain, formula.measure, formula._tree
