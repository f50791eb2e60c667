"""The Python face: `Model` and `Chain`, which delegate the work to the packages below and return their results.

The public names are those of `derive.__all__`. The others here are for the command, which calls nothing else.
"""

from derive.api.chain import Chain
from derive.api.claims import assert_holds, check
from derive.api.commands import (
    Opened,
    amounts,
    assignments,
    catalogue,
    open_model,
    ranges,
    wrapped,
)
from derive.api.model import Model, load, models
from derive.interchange.export import format_of as export_format
from derive.model.settings import describe as describe_settings
from derive.report.results.appendix import appendix_paths
from derive.report.results.base import Result
from derive.report.results.diagram import diagram_format
from derive.report.results.equations import BalanceEquations, Blocks
from derive.report.results.formula import Formula, Reversibility
from derive.report.results.general import GeneralFormula
from derive.report.results.general_scheme import GeneralScheme
from derive.report.results.listing import FormulaList
from derive.report.results.scheme import Scheme
from derive.report.results.solution import require_values
from derive.solve.arithmetics import NotExact

__all__ = [
    "BalanceEquations",
    "Blocks",
    "Chain",
    "Formula",
    "FormulaList",
    "GeneralFormula",
    "GeneralScheme",
    "Model",
    "NotExact",
    "Opened",
    "Result",
    "Reversibility",
    "Scheme",
    "amounts",
    "appendix_paths",
    "assert_holds",
    "assignments",
    "catalogue",
    "check",
    "describe_settings",
    "diagram_format",
    "export_format",
    "load",
    "models",
    "open_model",
    "ranges",
    "require_values",
    "wrapped",
]
