"""Sweeps and searches. `Model.sweep` and `Model.optimize` describe the arguments."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from pathlib import Path
from typing import Any

from derive import files
from derive.api.arguments import digits_wanted
from derive.errors import InputError, Interrupted, suggestion
from derive.language.inputs import as_name
from derive.report.results.optimum import Optimum
from derive.report.results.sweep import CSV, RowStream, Sweep, digits_for, require_picture, suffix_of
from derive.study import sweep as sweeping
from derive.study.problem import Problem, pose, pose_sweep
from derive.study.rows import CsvFile
from derive.study.search import search
from derive.study.swarm import Swarm
from derive.study.swept import Swept
from derive.study.workers import Workers

__all__ = ["RowStream", "Workers", "optimize", "pose", "pose_sweep", "sweep"]


def sweep(
    problem: Problem,
    digits: int | None,
    exact: bool,
    workers: Workers,
    inputs: Collection[Path],
    paths: Sequence[Path],
    *,
    kind: str | None = None,
    log: str = "",
    listener: Callable[[Swept, sweeping.Rows], None] | None = None,
    keep: bool = True,
) -> Sweep:
    """Of the `paths`, CSV files are written as the rows are done, and the others at the end, or at Ctrl-C."""
    digits = digits_wanted(digits, exact, digits_for(paths))
    later = [path for path in paths if suffix_of(path) != CSV]
    if kind or log:
        require_picture(paths, kind)

    def finish(swept: Swept) -> Sweep:
        result = Sweep(swept, inputs)
        if swept.points or swept.complete:
            for path in later:
                result.save(path, kind, log=log)
        return result

    with files.job(inputs, paths), ExitStack() as stack:
        streams = [stack.enter_context(closing(CsvFile(path))) for path in paths if path not in later]

        def tell(swept: Swept, done: sweeping.Rows) -> None:
            for stream in streams:
                stream(swept, done)
            if listener:
                listener(swept, done)

        try:
            return finish(sweeping.sweep(problem, digits, workers, tell, keep or bool(later)))
        except Interrupted as stop:
            raise Interrupted(finish(stop.partial)) from None


def optimize(
    problem: Problem,
    digits: int | None,
    workers: Workers,
    *,
    method: str | None,
    each: object,
    starts: int,
    seed: int,
    swarm: Mapping[str, Any] | None,
) -> Optimum:
    known = [field.name for field in fields(Swarm)]
    for key in swarm or ():
        if key not in known:
            raise InputError(f"a swarm has no setting '{key}'{suggestion(str(key), known)}")
    name, particles = None if each is None else as_name(each), None if swarm is None else Swarm(**swarm)
    try:
        found = search(
            problem, digits, method=method, each=name, starts=starts, seed=seed, swarm=particles, workers=workers
        )
    except Interrupted as stop:
        raise Interrupted(Optimum(stop.partial)) from None
    return Optimum(found)
