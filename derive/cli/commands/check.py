import shutil
from pathlib import Path

import click

from derive import files
from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import Seconds, working
from derive.errors import InputError


@options.command
@click.argument("source", metavar="CLAIMS|MODEL")
@options.repeated("--claim", "FORMULA", 'A claim, such as "L == Lq + rho".', "claims")
@options.repeated("--latex", "FORMULA", "A claim in LaTeX, such as 'L = L_q + \\rho'.")
@options.repeated("--symbol", "LATEX=MEANING", "With --latex: a symbol of the paper, as in 'E[N]=L'.", "symbols")
@options.value("--stable", "CONDITION", "Claim that there is a steady state exactly then.")
@options.value("--rate-matrix", "ROWS", 'Claim the matrix R, as in "[[r, rho], [0, rho]]".')
@options.settings
@options.repeated("--assume", "CONDITION", "A further assumption of each --claim.")
@options.value("--time", "T", "Take each --claim at this time; t means at every time.")
@options.value("--limit", "NAME=POINT", "With ~=: the ratio of the sides tends to 1, as in lambda=0.")
@options.value("--tolerance", "AMOUNT", "With ~=: the sides differ by at most this amount, or share such as 1%.")
@options.repeated("--only", "ID", "Check only this claim of the file.")
@options.flag("--full", "Give all the evidence, also in a long report.")
@options.flag("--markdown", "Print the report as Markdown.")
@options.out("F.md|F.json", "Also write the report to a file.")
@options.most
@options.as_json
def command(
    source: str,
    claims: Texts,
    latex: Texts,
    symbols: Texts,
    stable: str | None,
    rate_matrix: str | None,
    settings: Texts,
    assume: Texts,
    time: str | None,
    limit: str | None,
    tolerance: str | None,
    only: Texts,
    full: bool,
    markdown: bool,
    out: Path | None,
    most: Texts,
    as_json: bool,
) -> int:
    """Check the formulas, equations, tables and optima of a paper.

    Each gets a verdict: proved, holds, refuted or undecided.
    """
    from derive import api

    shared = {"assume": assume or None, "time": time, "limit": limit, "tolerance": tolerance}
    keys = {key: value for key, value in shared.items() if value is not None}
    others = [{key: text} for key, text in (("stable", stable), ("rate_matrix", rate_matrix)) if text is not None]
    if (symbols and not latex) or not all("=" in symbol for symbol in symbols):
        raise InputError("--symbol goes with --latex, and is written as in --symbol 'E[N]=L'")
    meanings = {key: meaning for key, _, meaning in (symbol.partition("=") for symbol in symbols)}
    asked = [*claims, *({"latex": text, "symbols": meanings} for text in latex), *others]
    if (keys and not asked) or (only and asked):
        raise InputError("--limit, --tolerance, --assume and --time go with --claim, and --only with a claims file")
    if out is not None and out.suffix not in (".md", ".json"):
        raise InputError(f"--out: {out} must end in .md or .json")
    with working("check", most, [out], Seconds.LEFT_TO_THE_WORK):
        audit = api.check(source, *asked, set=api.assignments(settings), only=only, **keys)
        if out is not None:
            files.write(out, audit.to_markdown() if out.suffix == ".md" else output.json_text(audit.to_json()) + "\n")
    if as_json:
        output.show(output.json_text(audit.to_json()))
    elif markdown:
        output.show(audit.to_markdown(), end="")
    else:
        output.show(audit.to_text(min(shutil.get_terminal_size((120, 24)).columns, 120), full))
    return audit.exit_status
