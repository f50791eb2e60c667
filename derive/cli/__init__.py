"""The `derive` command, and how each way for it to end becomes an exit status."""

import gc
import os
import signal
import sys
import traceback
from contextlib import suppress

from derive.errors import DeriveError, LimitError, excerpt

FAULT, INTERRUPTED, BROKEN_PIPE = 70, 130, 141  # EX_SOFTWARE; and what a shell reports for SIGINT and SIGPIPE
TRACE_SWITCH = "DERIVE_TRACEBACK"


def run(arguments: list[str]) -> int:
    """Run the command, and give its exit status."""
    try:
        from derive.cli.application import invoke

        return invoke(arguments)
    except DeriveError as error:
        _complain(str(error))
        return error.exit_status
    except (MemoryError, RecursionError) as error:
        _complain(f"stopped, having run out of {'memory' if isinstance(error, MemoryError) else 'stack'}")
        return LimitError.exit_status
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return BROKEN_PIPE
    except Exception as error:
        if _stems_from_ctrl_c(error):
            return INTERRUPTED
        _report_fault(error)
        return FAULT


def _stems_from_ctrl_c(error: BaseException | None) -> bool:
    """An import or a call into C that is interrupted may raise something else in turn."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _report_fault(error: Exception) -> None:
    _complain(f"internal error: {type(error).__name__}: {excerpt(' '.join(str(error).split()), 200)}")
    if os.environ.get(TRACE_SWITCH):
        traceback.print_exception(error)
    else:
        _complain(f"this is a fault of derive itself; please report it, with the trace that {TRACE_SWITCH}=1 prints")


def _complain(message: str) -> None:
    with suppress(OSError):  # the status must get out even if the message cannot
        print(f"derive: {message}", file=sys.stderr)


def main() -> None:
    gc.set_threshold(100_000)  # a large chain is millions of small objects, none of them garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
    except KeyboardInterrupt:  # a second one, while the first is dealt with
        status = INTERRUPTED
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # from here on, Ctrl-C just ends the process
    try:
        print(end="", flush=True)
    except OSError:  # the status says so already, and Python would try again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # spares the last collection, which would walk over every module
    sys.exit(status)
