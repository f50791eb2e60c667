"""Kernels, loaded or as source. Without named measures, a kernel has all of the model's that need no time."""

from collections.abc import Collection
from pathlib import Path

from derive import files
from derive.api.arguments import Measures, files_among
from derive.kernels.formulas import kernel_program
from derive.kernels.kernel import Kernel, source_paths, write_source
from derive.kernels.trace import timeless
from derive.language.tree import Expr
from derive.model.definition import Definition
from derive.model.scope import listed
from derive.model.settings import Values
from derive.process.face import Operation, Process
from derive.process.kinds import process_of


def _selected(process: Process, measures: Measures) -> dict[str, Expr]:
    selected = process.scope.select(measures)
    if listed(measures):
        return selected
    if process.offers(Operation.KERNEL):
        return timeless(selected)
    return {name: x for name, x in selected.items() if all(node.op != "at" for node in x.walk())}


def loaded(
    process: Process, measures: Measures, backend: str | None, given: Values, inputs: Collection[Path]
) -> Kernel:
    measures = listed(measures)
    return Kernel(process, _selected(process, measures), backend, given, [*inputs, *files_among(measures)])


def write(
    definition: Definition, sizes: dict[str, int], given: Values, measures: Measures, language: str, folder: Path
) -> dict[str, list[str]]:
    """Writes the source without loading it. Gives the files, and the kernel's inputs and outputs."""
    with files.job(outputs=source_paths(definition, language, folder)):
        process = process_of(definition, sizes)
        program = kernel_program(process, _selected(process, measures), given)
        paths = write_source(program, language, folder)
    return {"files": list(map(str, paths)), "parameters": list(program.inputs), "measures": list(program.outputs)}
