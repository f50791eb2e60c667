import sys
from pathlib import Path
from typing import Any

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import Seconds, working

_SECTIONS = "notation, rates, diagram, balance, blocks, measures, solution, lifetime, values, verification"


@options.command
@options.model
@options.measures
@options.out("F.tex|F.md|F.pdf", "The file; without it, LaTeX is printed.")
@options.settings
@options.repeated("--sections", "A,B", f"Only these, of: {_SECTIONS}.")
@options.repeated("--without", "A,B", "Leave these sections out.")
@options.value("--claims", "FILE", "Add the verdicts on a claims file, or on a catalogue paper.")
@options.value("--time", "T,U", "Give values at these times too.")
@options.value("--digits", "N", "Significant digits of the values, all right.", int, 10)
@options.flag("--fragment", "LaTeX for \\input, not a whole document.")
@options.value("--width", "EMS", "The width of the paper's lines; 22 suits two columns.", float)
@options.most
@options.as_json
def command(
    model: str,
    measures: Texts,
    out: Path | None,
    settings: Texts,
    sections: Texts,
    most: Texts,
    as_json: bool,
    **how: Any,
) -> int:
    """Write the formula appendix, as LaTeX, Markdown or PDF."""
    from derive import api

    with working("appendix", most, api.appendix_paths(out) if out else (), Seconds.LEFT_TO_THE_WORK):
        opened = api.open_model(model, settings, measures, symbolic=True)
        appendix = opened.model.appendix(opened.settings, measures, sections=sections or None, **how)
        paths = [str(path) for path in appendix.save(out)] if out else []
    if as_json:
        output.show(output.json_text(appendix.to_json() | ({"files": paths} if out else {"latex": appendix.latex})))
    elif out:
        listed = " and ".join(filter(None, [", ".join(paths[:-1]), paths[-1]]))
        output.show(api.wrapped(f"Wrote {listed}", output.width()))
        for note in dict.fromkeys(appendix.notes):
            output.show(api.wrapped(f"Note: {note}", output.width(), hang=2))
    else:
        output.show(appendix.latex, end="")
    if appendix.passed:
        return 0
    print("derive: a check of the appendix failed, so it must not be used; please report this", file=sys.stderr)
    return 1
