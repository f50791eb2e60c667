from typing import Any

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working


@options.command
@options.model
@options.measures
@options.settings
@options.value("--points", "N", "How many parameter points.", int, 8)
@options.value("--seed", "N", "The seed of the points.  [default: 0]", int, 0)
@options.value("--digits", "N", "The digits of the comparison.", int, 50)
@options.value("--time", "T", "Verify the values at this time.")
@options.most
@options.as_json
def command(model: str, measures: Texts, settings: Texts, most: Texts, as_json: bool, **how: Any) -> int:
    """Compare formulas, kernels and solvers with a direct solve."""
    from derive import api

    with working("verify", most):
        opened = api.open_model(model, settings, measures, symbolic=True)
        verification = opened.chain().verify(measures, opened.values, **how)
    output.show(output.text_of(verification, as_json))
    return 0 if verification.passed else 1
