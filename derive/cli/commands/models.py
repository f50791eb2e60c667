from derive.cli import options, output


@options.command
@options.as_json
def command(as_json: bool) -> None:
    """List the models of the catalogue."""
    from derive import api

    output.show(output.text_of(api.catalogue(), as_json))
