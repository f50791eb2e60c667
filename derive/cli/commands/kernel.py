from pathlib import Path

from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working


@options.command
@options.model
@options.measures
@options.settings
@options.value("--lang", "c|numpy", "The language of the source.", default="c")
@options.value("--out", "DIR", "The folder to write to.", Path, Path())
@options.most
@options.as_json
def command(model: str, measures: Texts, settings: Texts, lang: str, out: Path, most: Texts, as_json: bool) -> None:
    """Write a kernel's source, which works without this package."""
    from derive import api
    from derive.api import kernels

    with working("kernel", most):
        opened = api.open_model(model, settings, measures, symbolic=True)
        written = kernels.write(opened.definition, opened.sizes, opened.values, measures, lang, out)
    lines = [
        f"Wrote {' and '.join(written['files'])}",
        f"Inputs: {', '.join(written['parameters']) or 'none'}",
        f"Outputs: {', '.join(written['measures'])}",
    ]
    output.show(output.json_text(written) if as_json else api.wrapped("\n".join(lines), output.width()))
