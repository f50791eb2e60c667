from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import working


@options.command
@options.model
@options.settings
@options.flag("--states", "List the states, with their classes.")
@options.flag("--generator", "List the rates between the states.")
@options.most
@options.as_json
def command(model: str, settings: Texts, states: bool, generator: bool, most: Texts, as_json: bool) -> None:
    """Describe a model, and its chain at the given sizes."""
    from derive import api

    with working("show", most):
        text = output.text_of(api.open_model(model, settings).description(states, generator), as_json)
    output.show(text)
