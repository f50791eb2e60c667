from typing import Any

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working
from derive.errors import InputError


@options.command
@options.model
@options.measures
@options.settings
@options.digits
@options.exact
@options.repeated("--time", "T", "A time, a list (1,2,5) or a grid (0..10:11).")
@options.flag("--distribution", "Give each state's probability.")
@options.value("--method", "NAME", "elimination (the default), block, partitioned, double, rk4, simulate or truncate.")
@options.value("--level", "VARIABLE", "The level of block or partitioned.")
@options.value("--step", "H", "The longest step of rk4.")
@options.value("--seed", "N", "The seed of simulate.  [default: 0]", int)
@options.value("--events", "N", "The work of simulate.  [default: 1e6]")
@options.most
@options.as_json
def command(
    model: str,
    measures: Texts,
    settings: Texts,
    time: Texts,
    distribution: bool,
    most: Texts,
    as_json: bool,
    **how: Any,
) -> None:
    """Compute measures, exactly or with every digit right."""
    from derive import api

    with working("solve", most):
        opened = api.open_model(model, settings, measures)
        distribution = distribution or not (measures or opened.model.measures)
        times = ",".join(time) if time else None
        chain = opened.chain(how["method"])
        solved = chain.solve(opened.values, measures, time=times, distribution=distribution, **how)
        if isinstance(solved, list) and not solved:
            raise InputError("--time: no time is given")
        api.require_values(solved, by_name=bool(measures))
        text = output.text_of(solved, as_json)
    output.show(text)
