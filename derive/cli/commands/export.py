from pathlib import Path

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working


@options.command
@options.model
@options.measures
@options.settings
@options.value("--to", "FORMAT", "prism, props, mtx, mathematica or matlab.  [default: by FILE's ending]")
@options.out("FILE", "Write to a file instead of printing.")
@options.flag("--general", "Keep a formula's sizes symbolic.")
@options.most
@options.as_json
def command(
    model: str,
    measures: Texts,
    settings: Texts,
    to: str | None,
    out: Path | None,
    general: bool,
    most: Texts,
    as_json: bool,
) -> None:
    """Write a model, its generator or formulas for another tool.

    prism is the model, and props its measures as properties. mtx is the generator as Matrix Market.
    mathematica and matlab give the formulas of the measures that are named, or else the generator.
    """
    from derive import api

    name = api.export_format(to, out)
    with working("export", most, [out]):
        opened = api.open_model(model, settings, measures, symbolic=True)
        text = opened.model.export(name, measures, opened.settings, out=out, general=general)
    if as_json:
        output.show(output.json_text({"format": name, "files": [str(out)]} if out else {"format": name, "text": text}))
    elif out:
        output.show(api.wrapped(f"Wrote {out}", output.width()))
    else:
        output.show(text, end="")
