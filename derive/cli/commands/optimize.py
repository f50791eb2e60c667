from typing import Any

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working
from derive.errors import Interrupted

_SWARM = ("particles", "generations", "runs", "inertia", "cognitive", "social")


@options.command
@options.model
@options.measure
@options.over
@options.subject_to
@options.flag("--maximize", "Find the greatest value, not the least.")
@options.settings
@options.value("--time", "T", "Take the measures at this time.")
@options.value("--each", "NAME", "List the best for each value of a size.")
@options.repeated("--show", "MEASURE", "Report this measure too.")
@options.digits
@options.exact
@options.value("--method", "NAME", "exhaustive; with a continuous range, gradient or swarm.")
@options.value("--starts", "N", "Starts of the gradient method.", int, 8)
@options.value("--seed", "N", "The seed of the starts and of the swarm.  [default: 0]", int, 0)
@options.value("--particles", "N", "Of the swarm.  [default: 50]", int)
@options.value("--generations", "N", "Of each run.  [default: 100]", int)
@options.value("--runs", "N", "Of the swarm.  [default: 20]", int)
@options.value("--inertia", "W", "Of a particle.  [default: 0.5]", float)
@options.value("--cognitive", "C", "Pull of its own best.  [default: 2]", float)
@options.value("--social", "C", "Pull of the swarm's best.  [default: 2]", float)
@options.jobs
@options.scheduler
@options.most
@options.as_json
def command(
    model: str, measure: str, over: Texts, settings: Texts, show: Texts, most: Texts, as_json: bool, **how: Any
) -> int:
    """Minimise a measure over sizes, parameters or both. A parameter's range mu=0..5 is continuous."""
    from derive import api

    swarm = {name: value for name in _SWARM if (value := how.pop(name)) is not None}
    interrupted = None
    with working("optimize", most, has_bar=True):
        opened, ranges = api.open_model(model, settings, [measure, *show]), api.ranges(over)
        try:
            optimum = opened.model.optimize(measure, ranges, opened.settings, show=show, swarm=swarm or None, **how)
        except Interrupted as stop:
            optimum, interrupted = stop.partial, stop
    output.show(output.json_text(optimum.to_json()) if as_json else str(optimum))
    if interrupted:
        raise interrupted
    return optimum.exit_status
