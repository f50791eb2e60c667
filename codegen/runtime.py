"""A program, loaded: a function from flat arrays of inputs to rows of outputs."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen import build, c, python
from codegen.program import Program
from codegen.table import table

Array = NDArray[np.float64]
# run(inputs, outputs): each input is contiguous, with one entry or one for each column of `outputs`.
# It gives True only if it has seen that all inputs and outputs are finite, and that no input is negative.
Runner = Callable[[Sequence[Array], Array], bool]


class _Tables(ctypes.Structure):
    _fields_ = (
        ("words", ctypes.c_void_p),
        ("instructions", ctypes.c_size_t),
        ("registers", ctypes.c_size_t),
        ("mantissas", ctypes.c_void_p),
        ("exponents", ctypes.c_void_p),
    )


def load_numpy(program: Program) -> Runner:
    """Runs the very module that `python.files` writes."""
    ((name, source),) = python.files(program).items()
    module: dict[str, Any] = {}
    exec(compile(source, name, "exec"), module)

    def run(inputs: Sequence[Array], outputs: Array) -> bool:
        outputs[...] = module["run"](outputs.shape[1], inputs)
        return False

    return run


def _is_sound(library: ctypes.CDLL) -> bool:
    """A run on no points is the kernel's self-test alone."""
    return bool(library.run(None, ctypes.c_size_t(0), None, None, None) == 0)


def load_c(program: Program) -> Runner:
    """Raises `build.BuildError` where there is no working compiler."""
    function = build.load(c.library(program), self_test=_is_sound).run
    function.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
    careful = table(program.careful)
    words = np.array(careful.words, dtype=np.int32)
    mantissas = np.array([m for m, _ in program.careful.constants], dtype=np.float64)
    exponents = np.array([e for _, e in program.careful.constants], dtype=np.int64)
    tables = _Tables(
        words.ctypes.data, len(words) // 4, careful.registers, mantissas.ctypes.data, exponents.ctypes.data
    )
    tables.arrays = words, mantissas, exponents  # keeps them alive
    in_type, step_type = ctypes.c_void_p * len(program.inputs), ctypes.c_size_t * len(program.inputs)
    out_type = ctypes.c_void_p * len(program.outputs)

    def run(inputs: Sequence[Array], outputs: Array) -> bool:
        first, stride = outputs.ctypes.data, outputs.strides[0]
        pointers = in_type(*(array.ctypes.data for array in inputs))
        steps = step_type(*(len(array) > 1 for array in inputs))
        rows = out_type(*(first + k * stride for k in range(len(outputs))))
        status: int = function(ctypes.byref(tables), outputs.shape[1], pointers, steps, rows)
        if status < 0:
            raise MemoryError("the kernel could not allocate its registers")
        return status == 0

    return run
