"""The command line. Each module of `commands` has a `command`, and gives it its name."""

import pkgutil
from importlib import import_module

import click

import derive
from derive.cli import commands
from derive.errors import suggestion

_FIRST = ("models", "show", "solve", "formula", "verify", "check")


class _Commands(click.Group):
    """Loads only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
        return [*_FIRST, *(name for name in names if name not in _FIRST)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in (names := self.list_commands(ctx)):
            ctx.fail(f"there is no command '{cmd_name}'{suggestion(cmd_name, names)}")
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands)
@click.version_option(derive.__version__, message="derive %(version)s", help="Print the version.")
def _derive() -> None:
    """Closed forms, certified values, kernels and a referee for continuous-time Markov chains."""


def invoke(arguments: list[str]) -> int:
    """A command gives its exit status, or None for 0. Click's `main` would turn Ctrl-C and a closed pipe into 1."""
    try:
        with _derive.make_context("derive", list(arguments)) as context:
            return int(_derive.invoke(context) or 0)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.UsageError as error:
        error.show()
        return error.exit_code
