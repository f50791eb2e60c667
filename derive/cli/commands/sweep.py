import sys
from functools import partial
from pathlib import Path

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working
from derive.errors import InputError, Interrupted


@options.command
@options.model
@options.measures
@options.over
@options.settings
@options.value("--time", "T", "A time, or a further axis such as 0..10:11.")
@options.repeated("--out", "FILE", "A .csv, .tex, .md, .png, .svg or .pdf; - prints CSV. It may repeat.")
@options.value("--digits", "N", "Significant digits, all right.  [default: 12; 6 in .tex or .md]", int)
@options.exact
@options.subject_to
@options.value("--minimize", "MEASURE", "Mark the point where it is least.")
@options.value("--maximize", "MEASURE", "Mark the point where it is most.")
@options.value("--plot", "KIND", "lines, bars, contour or surface.")
@options.value("--log", "AXES", "The logarithmic axes of a plot, such as y or xy.", default="")
@options.jobs
@options.scheduler
@options.most
@options.as_json
def command(
    model: str,
    measures: Texts,
    over: Texts,
    settings: Texts,
    time: str | None,
    out: Texts,
    digits: int | None,
    exact: bool,
    subject_to: Texts,
    minimize: str | None,
    maximize: str | None,
    plot: str | None,
    log: str,
    jobs: int | None,
    scheduler: str | None,
    most: Texts,
    as_json: bool,
) -> None:
    """Compute measures over a grid, as a table, CSV or a plot. Parameters, sizes and times may vary."""
    from derive import api
    from derive.api import studies

    paths, piped = [Path(name) for name in out if name != "-"], "-" in out
    if piped and as_json:
        raise InputError("standard output takes CSV (--out -) or JSON (--json), not both")
    style = "csv" if piped else None if paths or as_json else "table"
    rows, interrupted = studies.RowStream(style, partial(output.show, end="")), None
    with working("sweep", most, paths, has_bar=True):
        opened, axes = api.open_model(model, settings, measures), api.ranges(over)
        stated = (measures, axes, opened.settings, time, subject_to, minimize, maximize)
        problem = studies.pose_sweep(opened.definition, *stated)
        workers = studies.Workers(None, scheduler, jobs, progress=True)
        try:
            result = studies.sweep(
                problem, digits, exact, workers, (), paths, kind=plot, log=log, listener=rows, keep=as_json
            )
        except Interrupted as stop:
            result, interrupted = stop.partial, stop
    summary = result.summary(rows.count, paths, output.width())
    if as_json:
        output.show(output.json_text(result.to_json()))
    elif piped:
        print(summary, file=sys.stderr)
    else:
        output.show(f"\n{summary}" if style == "table" else summary)
    if interrupted:
        raise interrupted
