"""Closed forms for general sizes, and unbounded models."""

from typing import TYPE_CHECKING, Any

from derive.api.base import ModelFace, Settings

if TYPE_CHECKING:
    from derive.api.formula import Formula
    from derive.api.general_formula import GeneralFormula


class GeneralForms(ModelFace):
    def formula(self, measure: Any = None, settings: Settings | None = None) -> "GeneralFormula | Formula":
        """A measure of a birth-death model in the sizes and parameters that are not set; None is P(n) itself.

        A setting may be an expression in other sizes or parameters: `{"lambda_d": "lambda", "S": 0}`.
        For any other model all sizes must be set, and this is then `Chain.formula`.
        """
        from derive.api.general_formula import fixed_formula, general_formula

        if measure is not None and (fixed := fixed_formula(self._definition, measure, settings)) is not None:
            return fixed
        return general_formula(self._definition, measure, settings)

    def _unbounded_chain(self, sizes: dict[str, int]) -> Any:
        from derive.api.chain import Chain
        from derive.api.general_chain import UnboundedChain
        from derive.process.birth_death.values import finite_chain

        finite = finite_chain(self._definition, sizes)
        return UnboundedChain(self._definition, sizes) if finite is None else Chain(finite)
