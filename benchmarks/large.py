"""Public PRISM benchmarks: the whole `derive solve`, at 15 certified digits, against Storm's parse, build and solve.

Both have one core. A row of its own says what a second core gains.
"""

import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import derive
from benchmarks.harness import DERIVE, Timing, duration, note, report, timed, whole_command

FOLDER = Path(__file__).parents[2] / "shared" / "prism"
THROUGHPUT = 'R{"throughput"}=? [ S ]'


def storm(file, constants, question):
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)

    def job():
        program = stormpy.parse_prism_program(str(FOLDER / file), prism_compatibility=True)
        if constants:
            program, _ = stormpy.instantiate_constants(program, constants)
        properties = stormpy.parse_properties(question, program)
        model = stormpy.build_model[float](program, properties)
        return stormpy.model_checking(model, properties[0], only_initial_states=True).get_value(model.initial_states[0])

    return job, lambda value: [float(value)]


class Run(NamedTuple):
    job: str
    timing: Timing
    megabytes: float


def _ours(file, constants, question, *options, repeats=1):
    command = [DERIVE, "solve", str(FOLDER / file), question, *(["--set", constants] if constants else []), *options]
    with tempfile.NamedTemporaryFile() as output:
        seconds, megabytes = whole_command(*command, "--json", repeats=repeats, output=output.name)
        found = json.loads(Path(output.name).read_text())
    job = f"{file} {constants}, {found['states']:,} states, `{' '.join([question, *options])}`, in {megabytes:.0f} MB"
    return Run(job, Timing("derive", seconds, [float(found["measures"][question])]), megabytes)


def _compare(file, constants, question, repeats=1):
    run = _ours(file, constants, question, repeats=repeats)
    report(run.job, run.timing, timed("Storm", storm, file, constants, question, cap=900), 1e-4)
    return run


def _on_two_cores(run, *problem):
    with patch.dict(os.environ, OMP_NUM_THREADS="2"):
        timing = _ours(*problem).timing
    report("the same, on two cores", timing, Timing("one core", run.timing.seconds, run.timing.answer), 0)


def _is_ready():
    """Whether the models are there. The C library and the grammars are brought into the cache."""
    if not FOLDER.exists():
        note(f"the models are not in {FOLDER}")
        return False
    _ours("kanban.prism", "t=2", THROUGHPUT)
    return True


def large():
    if _is_ready():
        _compare("polling.10.prism", "", "S=? [ s1=1 & !(s=1 & a=1) ]", repeats=3)
        _compare("cluster.prism", "N=32", 'S=? [ "premium" ]', repeats=3)
        _compare("kanban.prism", "t=3", THROUGHPUT, repeats=3)
        _compare("kanban.prism", "t=4", THROUGHPUT)


def large_questions():
    """What else the iteration serves, against the time of the long-run value."""
    if _is_ready():
        plain = _ours("kanban.prism", "t=4", THROUGHPUT).timing
        for question in [
            (THROUGHPUT, "--digits", "30"),
            (THROUGHPUT, "--digits", "50"),
            (THROUGHPUT, "--method", "double"),
            ("time_to(z4 == 4)",),
            ("reach(z4 == 4, y1 == 4)",),
            ("diff(mean(x1), in1)",),
        ]:
            run = _ours("kanban.prism", "t=4", *question)
            report(run.job, run.timing, Timing("derive's throughput", plain.seconds))


def large_in_time():
    if _is_ready():
        for problem in [
            ("cluster.prism", "N=32", 'R{"num_repairs"}=? [ C<=2000 ]'),
            ("tandem.prism", "c=63", "P=? [ F<=1000 sc=c & sm=c & ph=2 ]"),
        ]:
            _on_two_cores(_compare(*problem), *problem)


def largest():
    """Storm takes some minutes and several gigabytes."""
    if _is_ready():
        runs = {4: _ours("kanban.prism", "t=4", THROUGHPUT), 5: _compare("kanban.prism", "t=5", THROUGHPUT)}
        for t, run in runs.items():
            edges = len(derive.load(FOLDER / "kanban.prism").chain(t=t)._chain.sources)
            each = f"{duration(run.timing.seconds / edges)} and {run.megabytes * 2**20 / edges:.0f} bytes"
            note(f"kanban.prism t={t}, {edges:,} edges: {each} for each")
