"""The comparisons. Each prints rows of one table."""

import os
import sys
import tempfile
import time
from pathlib import Path

import derive
from benchmarks import contestants as c
from benchmarks import searches as search_timings
from benchmarks.clocks import clocks
from benchmarks.endless import endless
from benchmarks.harness import DERIVE, Timing, best, duration, note, report, timed, whole_command
from benchmarks.in_time import in_time
from benchmarks.large import large, large_in_time, large_questions, largest

PAPER, OTHER = "single-vacation", "unreliable-service-cost"
STORM_SOLVERS = (None, "EIGEN", "ELIMINATION")


def sizes(*values):
    return dict(zip("MSRV", values))


def _states(model, at):
    return len(derive.load(model).chain(at).states)


def _best_storm(model, at, measure, symbolic):
    timings = {s: timed("Storm", c.storm, model, at, measure, symbolic, s, cap=20) for s in STORM_SOLVERS}
    solver = min(timings, key=lambda s: timings[s].seconds)
    return solver, timings[solver]


def formulas():
    solver, storm_12 = _best_storm(PAPER, sizes(3, 2, 2, 1), "AV", True)
    ours = timed("derive", c.formula, PAPER, sizes(3, 2, 2, 1), "AV")
    report("closed form of AV, 4 symbols, 12 states", ours, storm_12, 0)
    job, at = "the same, 18 states", sizes(5, 3, 3, 1)
    ours = timed("derive", c.formula, PAPER, at, "AV")
    report(job, ours, timed("SymPy DomainMatrix", c.sympy_formula, PAPER, at, "AV"), 0)
    report(job, ours, timed("Storm", c.storm, PAPER, at, "AV", True, solver), 0)
    storm_12.name = "Storm on 12 states"
    report("the same, 48 states", timed("derive", c.formula, PAPER, {}, "AV"), storm_12)
    at = {"M": 2, "S": 1, "m": 1, "T": 1}
    job = f"{OTHER}: closed form of EN, {len(c.rate_parameters(OTHER, at))} symbols, {_states(OTHER, at)} states"
    ours = timed("derive", c.formula, OTHER, at, "EN")
    report(job, ours, timed("SymPy DomainMatrix", c.sympy_formula, OTHER, at, "EN", cap=30), 0)
    report(job, ours, timed("Storm", c.storm, OTHER, at, "EN", True, solver, cap=30), 0)


def frontier():
    for machines in range(33, 200, 5):
        at = sizes(machines, (machines + 1) // 2, machines * 7 // 15, machines // 8)
        ours = timed("derive", c.formula, PAPER, at, "AV", cap=60)
        note(f"closed form, {_states(PAPER, at)} states: {'' if ours.finished else 'over '}{duration(ours.seconds)}")
        if not ours.finished:
            return


def kernels():
    many, few = 1_000_000, 2_000
    for model, measures in ((PAPER, ["AV", "EF"]), (OTHER, ["EN", "PI"])):
        job = f"{model}: C kernel, {' and '.join(measures)}, {_states(model, {})} states, a point"
        ours = timed("derive", c.kernel, model, {}, measures, "c", many)
        peer = timed("quantecon.gth_solve", c.quantecon_points, model, {}, measures, few)
        report(job, ours, peer, 1e-12, (many, few))
        batched = timed("batched numpy.linalg.solve", c.numpy_points, model, {}, measures, few)
        report("the same", ours, batched, 1e-6, (many, few))
        ours.name = "one thread"
        threaded = timed("derive", c.kernel, model, {}, measures, "c", many, 2)
        report("the same, on two threads", threaded, ours, 0, (many, many))
        in_numpy = timed("derive", c.kernel, model, {}, measures, "numpy", many)
        report("the same, NumPy kernel", in_numpy, batched, 1e-6, (many, few))
        steps = derive.load(model).chain().kernel(measures, "numpy")._program.quick.steps
        flops, divisions = (sum(op in ops for op, _ in steps) for ops in (("add", "sub", "mul", "div"), ("div",)))
        peak = timed("peak", c.arithmetic_peak)
        rate, top = flops * many / ours.seconds / 1e9, peak.answer / peak.seconds / 1e9
        note(f"{flops} operations ({divisions} divisions), {rate:.1f} Gflop/s, {rate / top:.0%} of {top:.0f}")


def digits():
    for model, at, measure in (
        (PAPER, sizes(60, 30, 20, 5), "AV"),
        (OTHER, {"M": 30, "S": 15}, "EN"),
    ):
        ours = timed("derive", c.solve, model, at, measure, {"digits": 100})
        peer = timed("mpmath.lu_solve", c.mpmath_solve, model, at, measure, 100)
        report(f"{model}: 100 digits, {_states(model, at)} states", ours, peer, 1e-70)


def exact():
    for model, at, measure in (
        (PAPER, sizes(300, 100, 90, 20), "AV"),
        (OTHER, {"M": 150, "S": 50}, "EN"),
    ):
        ours = timed("derive", c.solve, model, at, measure, {"exact": True})
        report(f"{model}: exact, {_states(model, at)} states", ours, _best_storm(model, at, measure, False)[1], 0)


def scale():
    before = None
    for tenth in (1_000, 10_000, 100_000):
        at = f"M={4 * tenth},S={tenth},R={6 * tenth // 5},V={tenth // 50}"
        seconds, memory = whole_command(DERIVE, "solve", PAPER, "AV", "--digits", "50", "--set", at, repeats=2)
        growth = f" ({seconds / before[0]:.1f} and {memory / before[1]:.1f} times the row above)" if before else ""
        note(f"50 digits, {10 * tenth + 2:,} states, whole command: {duration(seconds)}, {memory:.0f} MB{growth}")
        before = seconds, memory


def endless_formulas():
    for name in ("multiple-vacations", "mm1-working-vacations", "bulk-service", "mm1-unreliable-vacations", "mg1"):
        seconds, _ = whole_command(DERIVE, "formula", name, "L", repeats=3)
        note(f"derive formula {name} L, whole command: {duration(seconds)}")


def compilation():
    from codegen import runtime
    from derive.kernels.trace import trace

    for tenth in (100, 1_000):
        with tempfile.TemporaryDirectory() as os.environ["DERIVE_CACHE"]:
            model, start = derive.load(PAPER), time.perf_counter()
            process = model.chain(sizes(4 * tenth, tenth, tenth, 5))._process
            program = trace(process, process.scope.select(["AV", "EF"]))
            traced = time.perf_counter()
            runtime.load_c(program)
            times = (
                f"traced in {duration(traced - start)}, compiled and loaded in {duration(time.perf_counter() - traced)}"
            )
        del os.environ["DERIVE_CACHE"]
        note(f"C kernel for {process.state_count:,} states, empty cache: {times}")


def transients():
    model, job = "threshold-recovery", "threshold-recovery: MA(t) at 11 times"
    linear = "mean(1 - n/M)"  # MA as one mean, which is what the peers are given
    ours = timed("derive", c.solve, model, {}, "MA", {"digits": 50, "time": "0..10:11"})
    report(f"{job}, 50 digits", ours, timed("mpmath.expm", c.mpmath_curve, model, linear, 1, 11, 50), 1e-45)
    ours = timed("derive", c.solve, model, {}, "MA", {"method": "double", "time": "0..10:11"})
    peer = best([timed("SciPy expm_multiply", c.scipy_curve, model, linear, 1, 11, dense) for dense in (False, True)])
    report(f"{job}, doubles", ours, peer, 1e-11)


def tandem():
    ours = timed("derive", c.solve, Path(__file__).with_name("tandem.toml"), {}, "L", {"digits": 15})
    peer = best([timed("SciPy spsolve", c.scipy_tandem, order) for order in ("COLAMD", "MMD_AT_PLUS_A")])
    report("two queues in tandem, 10,000 states, 15 digits", ours, peer, 1e-9)


def searches():
    found = search_timings.wu_and_ke()
    report("Wu and Ke's search, 1,800 designs", Timing("", found["derive"]), Timing("NumPy script", found["numpy"]))
    found = search_timings.chapter_row()
    note(f"a row of table 8.1: {duration(found['swarm'])} by swarm, {duration(found['gradient'])} by gradients")


def startup():
    peer = Timing("import sympy", whole_command(sys.executable, "-c", "import sympy", repeats=7)[0])
    for arguments in (["--help"], ["solve", PAPER]):
        report(f"derive {' '.join(arguments)}", Timing("", whole_command(DERIVE, *arguments, repeats=7)[0]), peer)


JOBS = (
    formulas,
    frontier,
    kernels,
    digits,
    exact,
    scale,
    compilation,
    transients,
    in_time,
    tandem,
    large,
    large_questions,
    largest,
    large_in_time,
    endless,
    endless_formulas,
    clocks,
    searches,
    startup,
)
