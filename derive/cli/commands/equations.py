from pathlib import Path

from derive import files
from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import Seconds, working
from derive.errors import InputError


@options.command
@options.model
@options.settings
@options.flag("--forward", "The forward equations, in time.")
@options.flag("--compact", "Conditions inside the terms, and no ranges.")
@options.flag("--blocks", "The generator's blocks by level.")
@options.value("--level", "NAME", "The variable of the blocks' levels.")
@options.latex
@options.out("FILE", "Write to a file too.")
@options.most
@options.as_json
def command(
    model: str,
    settings: Texts,
    forward: bool,
    compact: bool,
    blocks: bool,
    level: str | None,
    latex: bool,
    out: Path | None,
    most: Texts,
    as_json: bool,
) -> None:
    """Derive the balance equations. The sizes and parameters that are not set stay symbols."""
    from derive import api

    by_level = blocks or level is not None
    if by_level and (forward or compact):
        raise InputError("--forward and --compact are for the equations, and do not go with --blocks or --level")
    with working("equations", most, [out], Seconds.ALL):
        opened = api.open_model(model, settings, symbolic=True)
        result: api.Blocks | api.BalanceEquations
        if by_level:
            result = opened.model.blocks(opened.settings, level=level)
        else:
            result = opened.model.equations(opened.settings, forward=forward, compact=compact)
        if out:
            files.write(out, (result.latex if latex or out.suffix == ".tex" else str(result)) + "\n")
        if as_json:
            text = output.json_text(result.to_json() | ({"latex": result.latex} if latex else {}))
        else:
            text = result.latex if latex else result.to_text(output.width())
    output.show(text)
    if not (as_json or latex or forward or by_level or opened.definition.laws):
        output.show("See also --forward for the equations in time, and --blocks for the generator by levels.")
