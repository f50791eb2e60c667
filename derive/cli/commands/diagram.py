from pathlib import Path

from derive import files
from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working


@options.command
@options.model
@options.out("F.svg|F.tex|F.dot", "The file; without it, the diagram is printed.")
@options.value("--to", "svg|tikz|dot", "The format, if no file's name tells it.")
@options.settings
@options.flag("--small", "Make the sizes that are not set small.")
@options.most
@options.as_json
def command(
    model: str, out: Path | None, to: str | None, settings: Texts, small: bool, most: Texts, as_json: bool
) -> None:
    """Draw the state-transition diagram, as SVG, TikZ or DOT."""
    from derive import api

    kind = api.diagram_format(to, out)
    with working("diagram", most, [out]):
        opened = api.open_model(model, settings, symbolic=True)
        diagram = opened.model.diagram(opened.settings, small=small)
        text = getattr(diagram, kind)
        if out:
            files.write(out, text)
    if as_json:
        found = {"format": kind, "sizes": {name: str(size) for name, size in diagram.sizes.items()}}
        output.show(output.json_text({**found, **({"files": [str(out)]} if out else {kind: text})}))
    elif out:
        sizes = f", for {api.describe_settings(diagram.sizes)}" if diagram.sizes else ""
        output.show(api.wrapped(f"Wrote {out}{sizes}", output.width()))
    else:
        output.show(text, end="")
