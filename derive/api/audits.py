"""Reading claims and judging them, with a record of the files that were read."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path

from derive import files
from derive.api.arguments import FileName, Settings
from derive.audit import reader, referee
from derive.audit.claims import Claim, ClaimsFile, Judgement
from derive.errors import InputError
from derive.model.definition import Definition
from derive.report.results.audit import Audit


def read(source: FileName, settings: Settings | None = None) -> tuple[ClaimsFile, set[Path]]:
    """The claims of a file or of a catalogue paper, and all the files that they come from."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, a catalogue name or a path, not a {type(source).__name__}")
    with files.job() as inputs:
        return reader.load(source, settings), inputs


def judged(file: ClaimsFile, inputs: Collection[Path], only: str | Iterable[str] | None = None) -> Audit:
    return Audit(referee.audit(file, only), inputs)


def about(
    definition: Definition,
    inputs: Collection[Path],
    claims: Iterable[object],
    settings: Settings | None,
    keys: Mapping[str, object],
) -> Audit:
    """The verdicts on claims that are given in Python. `keys` are shared by them all."""
    listed = [item for claim in claims for item in (claim if isinstance(claim, list | tuple) else [claim])]
    tables = [{**keys, **(claim if isinstance(claim, Mapping) else {"formula": claim})} for claim in listed]
    with files.job(inputs) as all_inputs:
        return judged(reader.claims_about(definition, tables or [dict(keys)], settings), all_inputs)


def verdicts_to_come(claims: FileName | Audit) -> tuple[Callable[[], list[tuple[Claim, Judgement]]], Collection[Path]]:
    """What gives an appendix its verdicts, and the files behind them. A file is read now, and judged when asked."""
    if isinstance(claims, Audit):
        return lambda: claims._audited.items, claims._inputs
    file, inputs = read(claims)
    return lambda: referee.audit(file).items, inputs
