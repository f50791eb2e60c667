"""Public PRISM benchmarks: the whole `derive solve`, at 15 certified digits, against Storm's parse, build and solve."""

import json
import subprocess
from pathlib import Path

from benchmarks.harness import DERIVE, Timing, note, report, timed, whole_command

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


def _compare(file, constants, question, repeats=2):
    if not (FOLDER / file).exists():
        return note(f"{file} is not in {FOLDER}")
    command = [DERIVE, "solve", str(FOLDER / file), question, *(["--set", constants] if constants else [])]
    found = json.loads(subprocess.check_output([*command, "--json"]))
    seconds, memory = whole_command(*command, repeats=repeats)
    ours = Timing("derive", seconds, [float(found["measures"][question])])
    job = f"{file} {constants}, {found['states']:,} states, `{question}`, in {memory:.0f} MB"
    return report(job, ours, timed("Storm", storm, file, constants, question, cap=300), 1e-4)


def large():
    _compare("polling.10.prism", "", "S=? [ s1=1 & !(s=1 & a=1) ]")
    _compare("cluster.prism", "N=32", 'S=? [ "premium" ]')
    _compare("kanban.prism", "t=3", THROUGHPUT)
    _compare("kanban.prism", "t=4", THROUGHPUT, repeats=1)


def large_in_time():
    _compare("cluster.prism", "N=32", 'R{"num_repairs"}=? [ C<=2000 ]', repeats=1)
    _compare("tandem.prism", "c=63", "P=? [ F<=1000 sc=c & sm=c & ph=2 ]", repeats=1)


def largest():
    _compare("kanban.prism", "t=5", THROUGHPUT, repeats=1)
