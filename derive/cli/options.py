"""The arguments that commands share, and short ways to declare the others."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Texts = tuple[str, ...]  # the values of an option that may repeat

_ARGUMENTS = {
    "model": "A catalogue name, or a file: TOML, PRISM or a rate matrix.",
    "source": "A claims file, a catalogue paper, or a model for the claims given here.",
    "measure": "A measure's name, or any measure expression.",
    "measures": "Names or expressions; none means all.",
}


class _Command(click.Command):
    """Its help describes the arguments too."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if arguments := [item for item in self.params if isinstance(item, click.Argument)]:
            with formatter.section("Arguments"):
                formatter.write_dl([(item.make_metavar(ctx), _ARGUMENTS[item.name or ""]) for item in arguments])
        super().format_options(ctx, formatter)


def command(function: Callable[..., Any]) -> click.Command:
    """Each command needs a decorator of its own, since click's keeps the help of the first function that it gets."""
    return click.command(cls=_Command)(function)


def flag(name: str, help: str) -> Decorator:
    return click.option(name, is_flag=True, help=help)


def value(name: str, metavar: str, help: str, kind: type = str, default: object = None) -> Decorator:
    return click.option(name, metavar=metavar, help=help, type=kind, default=default, show_default=bool(default))


def repeated(name: str, metavar: str, help: str, parameter: str | None = None) -> Decorator:
    return click.option(*filter(None, (name, parameter)), metavar=metavar, help=help, multiple=True)


def out(metavar: str, help: str) -> Decorator:
    return value("--out", metavar, help, Path)


model = click.argument("model")
measure = click.argument("measure")
measures = click.argument("measures", nargs=-1, metavar="[MEASURE]...")
settings = repeated("--set", "NAME=VALUE", "Set a size, a parameter or a law.", "settings")
most = repeated("--max", "NAME=N", "Change a limit, such as states or seconds.", "most")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
digits = value("--digits", "N", "Significant digits, all right.  [default: 15]", int)
exact = flag("--exact", "Give exact fractions.")
latex = flag("--latex", "Write LaTeX.")

over = repeated("--over", "NAME=RANGE", "What varies: R=1..15, V=1..R, mu=1,2,5, mu=0..1:11, mu=0.01..1:5:log.")
subject_to = repeated("--subject-to", "CONDITION", 'A constraint, such as "AV >= 0.9".')
jobs = value("--jobs", "N", "The most local processes.  [default: all cores]", int)
scheduler = value("--scheduler", "ADDRESS", "Run on the Dask scheduler at this address.")
