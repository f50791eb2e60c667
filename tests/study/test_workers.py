import csv
import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import redirect_stderr

import pytest

import derive
from derive import progress
from derive.study import workers

OVER = {"S": "1..4", "R": "1..5", "V": "1..R"}


def results(**where):
    model = derive.load("single-vacation")
    swept = model.sweep(["AV", "cost"], OVER | {"mu": "1..3:5"}, **where)
    best = model.optimize("cost", OVER, subject_to="AV > 0.3", each="S", **where)
    short = {"particles": 8, "generations": 5, "runs": 12}
    flown = derive.load("mmck").optimize("L + mu", {"mu": "0..9"}, swarm=short, **where)
    return [result.to_json() for result in (swept, best, flown)]


@pytest.fixture(scope="module")
def alone():
    return results(jobs=1)


def test_threads_give_the_same_and_keep_the_limits(alone):
    with ThreadPoolExecutor(3) as pool:
        assert results(executor=pool) == alone
        with derive.with_limits(states=10), pytest.raises(derive.LimitError, match="10 states"):
            derive.load("mmck").sweep("L", {"K": "5..20"}, executor=pool)


def test_work_that_an_executor_loses_is_done_again(alone):
    class Failing:
        calls = 0

        def submit(self, function, *args):
            self.calls += 1
            if self.calls > 3:
                raise RuntimeError("shut down")
            future = Future()
            future.set_exception(OSError("gone")) if self.calls == 2 else future.set_result(function(*args))
            return future

    found = results(executor=Failing())
    assert "OSError: gone" in found[0]["notes"][-1]
    assert [x | {"notes": []} for x in found] == [x | {"notes": []} for x in alone]


def test_local_processes_serve_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing\n"
        "from derive.study import workers\n"
        "print('started')\n"
        "workers._CHUNK_SECONDS = workers._WORTH_SHARING = 0\n"
        "seen, children = [], set()\n"
        "def take(chunk):\n"
        "    seen.extend(chunk)\n"
        "    children.update(multiprocessing.active_children())\n"
        "team = workers.Workers(jobs=2)\n"
        "team.run(sorted, range(50), 50, take, 'numbers')\n"
        "print(seen == list(range(50)), len(children), multiprocessing.active_children(), team.notes)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("started\nTrue 2 [] []\n", "")


def local_cluster(folder, **more):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(folder), "silence_logs": 60}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return pytest.importorskip("distributed").LocalCluster(**options, **more)


@pytest.mark.slow
def test_dask_gives_the_same_also_when_a_worker_dies(alone, run, tmp_path):
    distributed = pytest.importorskip("distributed")
    with local_cluster(tmp_path, n_workers=2, threads_per_worker=2) as cluster:
        assert results(scheduler=cluster.scheduler_address) == alone
        with distributed.Client(cluster, set_as_default=False) as client:
            executor, victim = client.get_executor(pure=False), next(iter(client.run(os.getpid).values()))

            class Killing:
                calls = 0

                def submit(self, *args):
                    self.calls += 1
                    if self.calls == 20:  # while it has work in hand
                        os.kill(victim, signal.SIGKILL)
                    return executor.submit(*args)

            killing = Killing()
            assert results(executor=killing) == alone and killing.calls > 20
            assert victim not in client.run(os.getpid, on_error="ignore").values()
            assert derive.load("mmck").sweep("L", {"K": "3..9"}, executor=client).notes == []
        arguments = "sweep", "mmck", "--over", "K=3..9", "--json"
        assert run(*arguments, "--scheduler", cluster.scheduler_address).json == run(*arguments).json


def interrupted_sweep(path, size, *more):
    """Ctrl-C once the file has grown past a size."""
    command = [sys.executable, "-m", "derive", "sweep", "mmck", "L", "--over", "mu=1..1000", "--over", "lambda=1..9000"]
    with subprocess.Popen(
        [*command, "--out", path, *more],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > size):
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    _, *rows = csv.reader(path.read_text().splitlines())
    assert (process.returncode, err) == (130, "") and f"Interrupted. {len(rows):,} row" in out
    assert rows[-1][2] == derive.load("mmck").chain().solve(dict(zip(("mu", "lambda"), rows[-1])), digits=12).text("L")


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_keeps_the_rows_that_are_done(tmp_path):
    interrupted_sweep(tmp_path / "grid.csv", 1000)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_just_after_the_first_rows_from_dask(tmp_path):
    with local_cluster(tmp_path, n_workers=1, threads_per_worker=8, processes=False, protocol="tcp://") as cluster:
        for attempt in range(5):
            interrupted_sweep(tmp_path / f"{attempt}.csv", 10, "--scheduler", cluster.scheduler_address)


def test_ctrl_c_in_python_carries_the_result_so_far(monkeypatch):
    def advance(self, count):
        if count > 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(progress.Bar, "advance", advance)
    monkeypatch.setattr(workers, "_CHUNK_SECONDS", 1e9)  # so chunks grow as fast as they may: 1, 16
    with pytest.raises(KeyboardInterrupt) as stop:
        derive.load("mmck").sweep("L", {"K": "3..99"})
    assert list(stop.value.partial["K"]) == list(range(3, 20))
    with pytest.raises(KeyboardInterrupt) as stop:
        derive.load("mmck").optimize("blocking", {"K": "3..99"})
    assert stop.value.partial.best == {"K": 19} and not stop.value.partial.is_global


def test_the_bar_shows_on_a_terminal_only(monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    for stream, shown in ((Terminal(), True), (io.StringIO(), False)):
        with redirect_stderr(stream):
            derive.load("mmck").sweep("L", {"K": "3..42"})
        assert ("40/40" in stream.getvalue()) == shown
    assert capsys.readouterr().out == ""
