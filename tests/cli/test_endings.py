"""However a command ends, there is no traceback, and the exit status says how."""

import io
import signal
import subprocess
import sys
import time

import pytest

import derive
from derive import cli, progress

COMMANDS = [
    "models",
    "show mmck",
    "solve mmck",
    "formula mmck L",
    "verify mmck",
    "check mmck --claim L>0",
    "appendix mmck",
    "diagram mmck",
    "equations mmck",
    "export mmck --to prism",
    "kernel mmck",
    "optimize mmck L --over c=1..2",
    "sensitivity mmck",
    "sweep mmck --over c=1..2",
]


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("command", COMMANDS)
def test_a_fault_of_ours_and_ctrl_c_have_their_own_statuses(command, monkeypatch, capsys):
    monkeypatch.delenv("DERIVE_TRACEBACK")
    monkeypatch.setattr("derive.files.decode", failing(ValueError("two\nlines")))
    assert cli.run(command.split()) == 70
    out, err = capsys.readouterr()
    assert (out, err.splitlines()[0]) == ("", "derive: internal error: ValueError: two lines")
    assert "DERIVE_TRACEBACK=1" in err and "Traceback" not in err
    monkeypatch.setattr("derive.files.decode", failing(KeyboardInterrupt()))
    assert (cli.run(command.split()), *capsys.readouterr()) == (130, "", "")


def test_all_commands_are_tried(run):
    listed = [line.split()[0] for line in run("--help").out.partition("Commands:\n")[2].splitlines()]
    assert listed == [command.split()[0] for command in COMMANDS]


def test_the_trace_is_there_for_the_asking(monkeypatch, capsys):
    monkeypatch.setenv("DERIVE_TRACEBACK", "1")
    monkeypatch.setattr("derive.files.decode", failing(ZeroDivisionError()))
    assert cli.run(["solve", "mmck"]) == 70
    assert "Traceback" in capsys.readouterr().err


def test_an_error_that_ctrl_c_causes_is_no_fault(run, monkeypatch):
    error = ImportError("initialisation failed")
    error.__context__ = KeyboardInterrupt()
    monkeypatch.setattr("derive.files.decode", failing(error))
    assert run("solve", "mmck").status == 130


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(BrokenPipeError(), 141, ""), (OSError(28, "No space left"), 2, "standard output: No space left")],
)
def test_output_that_cannot_be_written(error, status, message, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", failing(error))
        assert cli.run(["solve", "mmck"]) == status
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Commands:"),
        (["slove"], "did you mean 'solve'"),
        (["solve"], "MODEL"),
        (["solve", "mmck", "--digits", "x"], "--digits"),
        (["solve", "mmck", "--max", "second=3"], "did you mean 'seconds'"),
    ],
)
def test_a_slip_in_the_command_line(run, arguments, words):
    outcome = run(*arguments)
    assert (outcome.status, outcome.out, words in outcome.err) == (2, "", True)


@pytest.mark.parametrize(
    ("arguments", "is_stopped"),
    [
        ("formula mmck L", True),
        ("equations mmck", True),
        ("sensitivity mmck L --symbolic", True),
        ("solve mmck --max seconds=50", True),
        ("verify mmck --max seconds=50", True),
        ("sweep mmck L --over K=3,4 --max seconds=50", True),
        ("optimize mmck L --over K=3,4 --max seconds=50", True),
        ("solve mmck", False),
        ("check mmck --claim P0<=1 --set c=1,K=1 --max seconds=50", False),
    ],
)
def test_the_limit_on_seconds_reaches_steps_that_ignore_the_clock(run, monkeypatch, arguments, is_stopped):
    """The alarm is rung by hand, if one is set, while the model is being read."""
    decode, handler = derive.files.decode, signal.getsignal(signal.SIGALRM)

    def late(*given):
        if signal.alarm(0):
            signal.raise_signal(signal.SIGALRM)
        return decode(*given)

    monkeypatch.setattr("derive.files.decode", late)
    outcome = run(*arguments.split())
    assert (outcome.status, "--max seconds=N" in outcome.err) == ((3, True) if is_stopped else (0, False))
    assert (signal.alarm(0), signal.getsignal(signal.SIGALRM)) == (0, handler)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def no_patience(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS_OF_STAGES", 0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0.001)


@pytest.mark.parametrize(
    "command",
    [
        "solve mmck L",
        "formula mmck L --set K=3",
        "verify mmck L --set K=3 --points 1 --time 1",
        "check mmck --claim P0<=1 --set c=1,K=1",
        "appendix mmck --sections rates",
    ],
)
def test_progress_is_shown_on_a_terminal_and_wiped_before_the_output(command, run, monkeypatch, no_patience):
    quiet, screen, decode = run(*command.split()), Terminal(), derive.files.decode
    assert quiet.err == ""

    def slow(*given):
        with progress.stage("reading\x1b"):
            for _ in range(10_000):
                if "reading" in screen.getvalue():
                    break
                time.sleep(0.001)
        return decode(*given)

    monkeypatch.setattr("derive.files.decode", slow)
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setattr(sys, "stderr", screen)
    assert cli.run(command.split()) == 0
    *shown, wiped, output = screen.getvalue().split("\r")
    assert any(line.startswith("[0:") and f"{command.split()[0]}: reading " in line for line in shown)
    assert (wiped.strip(), len(wiped) >= len(shown[-1].rstrip()), output) == ("", True, quiet.out)


@pytest.mark.slow
def test_a_real_ctrl_c():
    command = [sys.executable, "-m", "derive", "solve", "mmck", "--set", "K=1500000", "--digits", "2000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert (*process.communicate(), process.returncode) == (b"", b"", 130)
