"""A loaded kernel: measures at many parameter points at once, in doubles."""

import logging
import math
import os
from collections.abc import Collection, Mapping
from fractions import Fraction
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from codegen import c, python, runtime
from codegen.compilers import BuildError, NoCompiler
from codegen.program import Program
from codegen.runtime import Array
from codegen.text import stem
from derive import files, limits, progress
from derive.errors import InputError, excerpt, located, suggestion
from derive.kernels.formulas import certainty_program, kernel_program
from derive.kernels.threads import shared
from derive.language.inputs import as_name, as_number
from derive.language.tree import Expr, element
from derive.model import settings
from derive.model.definition import Definition
from derive.process.face import Process
from derive.process.kinds import process_of
from derive.solve.number import Number

BACKENDS = ("c", "numpy")
_SLICE = 65_536  # points
_INFINITY_BITS = 0x7FF << 52


def _check_backend(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"there is no back end '{backend}'{suggestion(backend, BACKENDS)}")


def source_paths(definition: Definition, language: str, folder: Path) -> list[Path]:
    """The files that `write_source` writes."""
    _check_backend(language)
    return [folder / f"{stem(definition.name)}{suffix}" for suffix in ((".h", ".c") if language == "c" else (".py",))]


def write_source(program: Program, language: str, folder: Path, inputs: Collection[Path] = ()) -> list[Path]:
    """Writes nothing if a file would replace one of the `inputs`."""
    _check_backend(language)
    sources = {folder / name: text for name, text in (c if language == "c" else python).files(program).items()}
    files.write_all(sources, inputs)
    return list(sources)


@cache
def _announce(reason: str, advice: str) -> None:
    logging.getLogger("derive").warning("derive: %s, so kernels run in NumPy, which is slower%s", reason, advice)


class Kernel:
    """Call it with a mapping of parameters to numbers or arrays; it gives an array for each measure.

    Attributes:
        backend: "c" or "numpy", whichever is really in use.
        parameters: the parameters that the measures depend on.
        measures: the keys of a result.
    """

    def __init__(
        self,
        process: Process,
        measures: Mapping[str, Expr],
        backend: str | None = None,
        defaults: settings.Values | None = None,
        inputs: Collection[Path] = (),
    ) -> None:
        _check_backend(backend or "c")
        process, measures = process.written_out(measures)
        self._program = kernel_program(process, measures, defaults or {})
        self._process = process
        self._inputs = tuple(inputs)
        self._measures, self._defaults = measures, defaults or {}
        self._arguments = process.definition, process.sizes, measures, backend, defaults, self._inputs
        self.parameters = tuple(self._program.inputs)
        self.measures = tuple(measures)
        self.backend = backend or "c"
        if self.backend == "c":
            try:
                with progress.stage("compiling the kernel"):
                    self._run = runtime.load_c(self._program)
            except BuildError as error:
                _announce(str(error), f"; {error.advice}" if isinstance(error, NoCompiler) else "")
                self.backend = "numpy"
        if self.backend == "numpy":
            self._run = runtime.load_numpy(self._program)

    def __call__(self, parameters: Mapping[Any, Any] | None = None, *, threads: int = 1) -> dict[str, Array]:
        """The arrays broadcast against each other, and parameters left out take their defaults.

        A measure is NaN at a point where it is undefined, as 0/0 is, or lacks a steady state. A point that the
        model does not admit is an error. One at which doubles cannot be sure goes to the certified solver.
        """
        arrays = self._arrays(parameters or {})
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"the shapes do not broadcast together: {shapes}") from None
        inputs = []
        for name in self.parameters:
            if name not in arrays and name not in self._program.defaults:
                raise InputError(f"the parameter '{name}' has no default that fits a double", "give it a value")
            array = arrays[name] if name in arrays else np.array(self._program.defaults[name])
            inputs.append(array.reshape(1) if array.size == 1 else np.broadcast_to(array, shape).ravel())
        count = math.prod(shape)
        outputs = np.empty((len(self.measures), count))
        signed = self._process.definition.signed

        def part(start: int) -> bool:
            """Runs one slice, and gives whether it has a NaN. C sees for itself if there is anything to look for."""
            own = [x if len(x) == 1 else x[start : start + length] for x in inputs]
            if self._run(own, outputs[:, start : start + length]):
                return False
            for name, array in zip(self.parameters, own):
                _check(name, array, signed)
            return math.isnan(outputs[:, start : start + length].max())

        is_quick = self.backend == "c" and self._program.quick is not None  # or a refusal would be slow to come
        for name in arrays:
            if not is_quick or name not in self.parameters:
                _check(name, arrays[name], signed)
        length = min(_SLICE, count // max(threads, 1) + 1)
        doubtful = shared(part, range(0, count, length), threads)
        if any(doubtful):
            self._resolve(inputs, outputs)
        return {name: row.reshape(shape) for name, row in zip(self.measures, outputs)}

    def write(self, folder: str | os.PathLike[str], language: str | None = None) -> list[Path]:
        """Write stand-alone source: a .c and a .h for "c", or a .py for "numpy"."""
        return write_source(self._program, language or self.backend, Path(folder), self._inputs)

    def __repr__(self) -> str:
        return f"<Kernel {self.backend}: ({', '.join(self.parameters)}) -> {', '.join(self.measures)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._arguments

    def _arrays(self, parameters: Mapping[Any, Any]) -> dict[str, Array]:
        definition = self._process.definition
        arrays = {}
        for key, value in parameters.items():
            name = as_name(key)
            if name in definition.sizes:
                raise InputError(f"'{name}' is a size, which is fixed in a kernel", "make another chain")
            parameter = definition.parameters.get(name)
            if parameter is None and name not in self._program.defaults:
                known = [*definition.parameters, *self._program.defaults]
                raise InputError(f"'{excerpt(name)}' is not a parameter{suggestion(name, dict.fromkeys(known))}")
            with located(name):
                if parameter is None or not parameter.is_list:
                    arrays[name] = _array(value)
                    continue
                listed = settings.entries(value) or []
                arrays.update((element(name, k), _array(entry)) for k, entry in enumerate(listed, 1))
                for needed in self.parameters:
                    if needed.startswith(name + "[") and needed not in arrays:
                        raise InputError(f"it is a list, and must reach as far as {needed}")
        return arrays

    @cached_property
    def _certainty(self) -> tuple[list[str], runtime.Runner]:
        program = certainty_program(self._process, self._measures, self._defaults)
        return program.inputs, runtime.load_numpy(program)

    def _resolve(self, inputs: list[Array], outputs: Array) -> None:
        """Give the solver each point whose NaN is not an undefined measure. It refuses the point, or has the values."""
        points = np.flatnonzero(np.isnan(outputs).any(axis=0))
        columns = {name: x[points % len(x)] for name, x in zip(self.parameters, inputs)}
        (names, run), certain = self._certainty, np.empty((1, len(points)))
        run([columns.get(name, np.array([self._program.defaults.get(name, 1.0)])) for name in names], certain)
        solved: dict[tuple[float, ...], list[float]] = {}
        for k in limits.paced(np.flatnonzero(certain[0] != 1)):
            point = tuple(float(column[k]) for column in columns.values())
            if point not in solved:
                solved[point] = self._solved(point)
            outputs[:, points[k]] = solved[point]

    def _solved(self, point: tuple[float, ...]) -> list[float]:
        given = self._defaults | dict(zip(self.parameters, map(as_number, point)))
        values = settings.complete_values(self._process.definition, self._process.sizes, given)
        unused = (name for name, p in self._process.definition.parameters.items() if p.default is None)
        values = dict.fromkeys(unused, Fraction(1)) | values
        found = self._process.solve(values, self._measures, 17)[0].measures.values()
        return [float(x) if isinstance(x, Number) else math.nan for x in found]


def _rebuilt(definition: Any, sizes: Any, *rest: Any) -> Kernel:
    return Kernel(process_of(definition, sizes), *rest)


def _array(value: Any) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            array = np.array([float(as_number(x)) for x in array.ravel().tolist()]).reshape(array.shape)
    except (ValueError, OverflowError) as error:
        raise InputError(f"expected a number or an array of numbers: {error}") from None
    return array.astype(np.float64, copy=False)


def _check(name: str, array: Array, signed: Collection[str]) -> None:
    if name.partition("[")[0] in signed:
        for bad in array[~np.isfinite(array)].flat:
            raise InputError(f"{name}: a parameter must be finite, but one value is {bad}")
        return
    # As unsigned integers, all that is negative, infinite or NaN lies above all that is fine, so one pass will do.
    if array.size and array.view(np.uint64).max() >= _INFINITY_BITS:
        for bad in array[~((array >= 0) & np.isfinite(array))].flat:
            raise InputError(f"{name}: a parameter must be finite and not negative, but one value is {bad}")
