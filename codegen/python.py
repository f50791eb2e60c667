"""A program as a Python module that needs NumPy alone."""

import math

from codegen.program import Program, Tape
from codegen.table import allocate, table
from codegen.text import comment, render, stem, wrapped

_MEMORY = 1 << 24  # doubles in the registers of one chunk of points

_FORMATS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "compare": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "select": "np.where({} > 0, {}, {})",
    "sqrt": "np.sqrt({})",
    "exp": "np.exp({})",
    "log": "np.log({})",
    "floor": "np.floor({})",
    "pow": "np.power({}, {})",
}


def files(program: Program) -> dict[str, str]:
    """The stand-alone source, by file name."""
    careful, quick = table(program.careful), program.quick
    source = render(
        "kernel.py.j2",
        banner=comment(program.description),
        inputs=ascii(program.inputs),
        outputs=ascii(program.outputs),
        defaults=ascii(dict(program.defaults)),
        quick=_statements(quick) if quick else None,
        chunk=max(64, min(4096, _MEMORY // max(careful.registers, 1))),
        words=wrapped(careful.words, " "),
        constants=wrapped((f"({_literal(m)}, {e})" for m, e in program.careful.constants), ", "),
    )
    return {f"{stem(program.name)}.py": source}


def _literal(value: float) -> str:
    return repr(value) if math.isfinite(value) else f"float('{value}')"


def _statements(tape: Tape) -> list[str]:
    """Variables are reused, so that few arrays are alive at once."""
    names: list[str] = []
    lines = []
    for register, (op, operands) in zip(allocate(tape)[0], tape.steps):
        if op == "constant":
            value = tape.double(operands[0])
            names.append(f"({_literal(value)})" if value < 0 else _literal(value))
        elif op == "input":
            names.append(f"x[{operands[0]}]")
        else:
            lines.append(f"t{register} = {_FORMATS[op].format(*(names[k] for k in operands))}")
            names.append(f"t{register}")
    return [*lines, f"return [{', '.join(names[step] for step in tape.results)}]"]
