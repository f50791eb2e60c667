from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import Seconds, working
from derive.errors import InputError


@options.command
@options.model
@options.measures
@options.repeated("--by", "PARAMETER", "By default, all that matter.")
@options.settings
@options.digits
@options.exact
@options.value("--time", "T", "Differentiate the values at this time.")
@options.flag("--symbolic", "Formulas in the parameters not set.")
@options.most
@options.as_json
def command(
    model: str,
    measures: Texts,
    by: Texts,
    settings: Texts,
    digits: int | None,
    exact: bool,
    time: str | None,
    symbolic: bool,
    most: Texts,
    as_json: bool,
) -> None:
    """Compute the derivatives and elasticities of measures."""
    from derive import api

    if symbolic and (time or digits or exact):
        raise InputError("--symbolic goes with none of --time, --digits and --exact")
    names = [name for item in by for name in item.split(",")]
    with working("sensitivity", most, seconds=Seconds.ALL if symbolic else Seconds.ALL_IF_SET):
        opened = api.open_model(model, settings, measures)
        result: api.Result
        if symbolic:
            result = opened.sensitivity_formulas(measures, names)
        else:
            chain = opened.chain()
            result = chain.sensitivities(measures, opened.values, by=names, digits=digits, exact=exact, time=time)
        text = output.text_of(result, as_json)
    output.show(text)
