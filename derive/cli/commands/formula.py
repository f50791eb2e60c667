from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import click

from derive import files
from derive.cli import options, output
from derive.cli.options import Texts
from derive.cli.work import Seconds, working
from derive.errors import InputError, PastLimit

if TYPE_CHECKING:
    from derive import api

Derived: TypeAlias = (
    "api.Formula | api.FormulaList | api.GeneralFormula | api.Scheme | api.GeneralScheme | api.Reversibility"
)

_INSTEAD = (
    "--scheme gives a recursion, --series NAME the leading terms in a parameter, --set a formula in fewer "
    "parameters, and `derive equations` the equations"
)
_PLAIN = ("", "rational")  # the derivations of a measure's own formula


@options.command
@options.model
@click.argument("measure", required=False)
@options.settings
@options.flag("--general", "Keep the sizes that are not set symbolic too.")
@options.flag("--distribution", "The long-run distribution, and any rate matrix.")
@options.flag("--pgf", "The generating function of each phase.")
@options.value("--level", "NAME", "The variable that --pgf sums over.")
@options.flag("--proof", "Show the proof, with --general.")
@options.flag("--rational", "A reduced fraction, not a product form.")
@options.repeated("--series", "NAME[=POINT]", "The leading terms in a parameter, about 0 or a point.")
@options.value("--terms", "N", "Terms of the series that are not 0.  [default: 2]", int)
@options.value("--order", "N", "Instead, all terms up to the power N.", int)
@options.repeated("--limit", "NAME=POINT", "The limit, as in beta=inf or mu=lambda.")
@options.value("--time", "T", "The measure at a time: t, a number or an expression.")
@options.flag("--laplace", "The Laplace transform of the measure at time t.")
@options.flag("--scheme", "A recursion that gives the measure; with --general, for all sizes.")
@options.flag("--reversible", "Kolmogorov's criterion; takes no measure.")
@options.latex
@options.out("FILE", "Write the whole formula to a file.")
@options.most
@options.as_json
def command(
    model: str,
    measure: str | None,
    settings: Texts,
    general: bool,
    distribution: bool,
    pgf: bool,
    level: str | None,
    proof: bool,
    rational: bool,
    series: Texts,
    terms: int | None,
    order: int | None,
    limit: Texts,
    time: str | None,
    laplace: bool,
    scheme: bool,
    reversible: bool,
    latex: bool,
    out: Path | None,
    most: Texts,
    as_json: bool,
) -> None:
    """Derive a closed form. The parameters that are not set stay symbols."""
    from derive import api

    kind = _one_of(
        general=proof or ((general or distribution) and not scheme),
        pgf=pgf,
        rational=rational,
        series=series,
        limit=limit,
        laplace=laplace,
        scheme=scheme,
        reversible=reversible,
    )
    if not series and (terms is not None or order is not None):
        raise InputError("--terms and --order go with --series")
    if level is not None and not pgf:
        raise InputError("--level goes with --pgf")
    if measure is None and not (distribution or pgf or reversible):
        raise InputError("name a measure; `derive show MODEL` lists them")
    if measure is not None and reversible:
        raise InputError("--reversible is about the chain, and takes no measure")
    if measure is not None and (distribution or pgf):
        raise InputError(f"give a MEASURE or --{'pgf' if pgf else 'distribution'}, and not both")
    if time is not None and kind not in (*_PLAIN, "general", "series"):
        raise InputError(f"--time does not go with --{kind}", "write at(MEASURE, t) for a limit at a time")
    measures = [] if measure is None else [measure]
    with working("formula", most, [out], Seconds.ALL):
        result: Derived
        if kind == "general":
            result = api.open_model(model, (), measures).model.formula(measure, api.assignments(settings), time=time)
        elif scheme and (general or distribution):
            opened = api.open_model(model, settings, measures, symbolic=True)
            result = opened.model.scheme(measure, opened.settings)
        elif measure is not None and time is not None and kind in _PLAIN:
            opened = api.open_model(model, settings, [*measures, time], symbolic=True)
            result = opened.model.formula(measure, {**opened.chain().sizes, **opened.values}, time=time)
        elif kind == "pgf":
            result = api.open_model(model, (), measures).model.pgf(api.assignments(settings), level=level)
        else:
            opened = api.open_model(model, settings, measures if time is None else [*measures, time], symbolic=True)
            result = _at_fixed_sizes(opened, kind, measure, series or limit, terms, order, time)
        if out:
            whole = "\n".join(result.listing()) if isinstance(result, api.Scheme | api.GeneralScheme) else result.text
            files.write(out, (result.latex if latex or out.suffix == ".tex" else whole) + "\n")
        if as_json:
            text = output.json_text(result.to_json() | ({"latex": result.latex} if latex else {}))
        elif latex and (kind == "general" or not result.is_huge):
            text = result.latex
        elif isinstance(result, api.GeneralFormula):  # its cases have their own layout
            text = result.proof if proof else str(result)
        else:
            text = result.to_text(output.width())
            if result.is_huge:
                text += "\n" + api.wrapped(_ways_on(result, kind, out), output.width())
    output.show(text)


def _one_of(**derivations: object) -> str:
    """The one that is asked for, or "" if none is."""
    asked = [name for name, wanted in derivations.items() if wanted]
    if len(asked) > 1:
        raise InputError(f"--{asked[0]} and --{asked[1]} are different derivations; ask for one at a time")
    return asked[0] if asked else ""


def _at_fixed_sizes(
    opened: "api.Opened",
    kind: str,
    measure: str | None,
    approach: Texts,
    terms: int | None,
    order: int | None,
    time: str | None,
) -> Derived:

    chain, values = opened.chain(), opened.values
    if measure is None:
        return chain.reversibility(values)
    if kind == "series":
        name, point = _approach("--series", approach)
        return chain.series(measure, name, values, about=point or 0, terms=terms, order=order, time=time)
    if kind == "limit":
        name, point = _approach("--limit", approach)
        if not point:
            raise InputError(f"--limit takes NAME=POINT, as in {name}=0 or {name}=inf")
        return chain.limit(measure, name, point, values)
    if kind == "laplace":
        return chain.laplace(measure, values)
    if kind == "scheme":
        return chain.scheme(measure, values)
    try:
        return chain.formula(measure, values, rational=kind == "rational")
    except PastLimit as error:
        raise error.advised(f"Instead, {_INSTEAD}") from None


def _approach(option: str, texts: Texts) -> tuple[str, str]:
    if len(texts) > 1:
        raise InputError(f"{option} is given twice; parameters that tend together are listed, as in {option} a,b=0")
    name, _, point = texts[0].replace("->", "=").partition("=")
    return name.strip(), point.strip()


def _ways_on(result: Derived, kind: str, out: Path | None) -> str:
    """What to do about a formula that is too long to print."""
    whole = f"The whole formula is in {out}." if out else "For the whole formula, use --out FILE or --json."
    if kind == "series":
        return f"{whole}\nWith the other parameters set, by --set, its coefficients are numbers."
    if kind not in _PLAIN or result.kind == "sum of exponentials":
        return whole
    if result.kind == "product form":
        return f"{whole}\nFor a birth-death chain, --general writes the weights with powers and factorials."
    return f"{whole}\nTo read it: {_INSTEAD}."
