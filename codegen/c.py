"""A program as C99: a header, and a source file that needs the C library alone."""

import math

from codegen.program import LEAVES, Program, Tape
from codegen.schedule import scheduled
from codegen.table import table
from codegen.text import comment, identifiers, render, stem, wrapped

_INTERLEAVED_STEPS = 1500
_FORMATS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "compare": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "select": "{} > 0 ? {} : {}",
    "sqrt": "sqrt({})",
    "exp": "exp({})",
    "log": "log({})",
    "floor": "floor({})",
    "pow": "pow({}, {})",
}


def files(program: Program) -> dict[str, str]:
    """The stand-alone source, by file name."""
    name, careful = stem(program.name), table(program.careful)
    constants = program.careful.constants or [(0.0, 0)]
    inputs, outputs = identifiers("in_", program.inputs), identifiers("out_", program.outputs)
    notes = [
        f"{c_name}: {own}" + (f" (the model's default is {program.defaults[own]!r})" if own in program.defaults else "")
        for c_name, own in zip(inputs, program.inputs)
    ] + [f"{c_name}: {own}" for c_name, own in zip(outputs, program.outputs)]
    context = {
        "name": name,
        "banner": comment(program.description),
        "notes": comment(notes),
        "input_names": inputs,
        "output_names": outputs,
        "arguments": ", ".join(
            ["size_t n", *(f"const double *{x}" for x in inputs), *(f"double *{y}" for y in outputs)]
        ),
        "careful": {
            "words": wrapped(careful.words),
            "instructions": len(careful.words) // 4,
            "registers": careful.registers,
            "mantissas": wrapped((_literal(m) for m, _ in constants), ", "),
            "exponents": wrapped((e for _, e in constants), ", "),
        },
    }
    return {
        f"{name}.h": render("kernel.h.j2", **context),
        f"{name}.c": render("kernel.c.j2", **_core(program, 1), **context),
    }


def library(program: Program) -> str:
    """The same source without its tables, which the caller passes to `run`.

    Nobody reads it, so a short tape is written twice over, for two points: one runs while the other waits.
    """
    ways = 2 if program.quick and len(program.quick.steps) <= _INTERLEAVED_STEPS else 1
    return render("kernel.c.j2", **_core(program, ways), careful=None)


def _core(program: Program, ways: int) -> dict[str, object]:
    quick = program.quick
    return {
        "inputs": len(program.inputs),
        "outputs": len(program.outputs),
        "quick": _interleaved(scheduled(quick), ways) if quick else None,
        "points": "BLOCK" if ways == 1 else f"BLOCK / {ways}",
    }


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def _interleaved(tape: Tape, ways: int) -> list[str]:
    copies = [_statements(tape, "tuvw"[k], f"i + {k} * (BLOCK / {ways})" if k else "i") for k in range(ways)]
    return [line for lines in zip(*copies) for line in lines]


def _unfused(tape: Tape) -> set[int]:
    """The products that go into a difference. Fused with it, they would leave 3a - 3b not quite 0 at a = b."""
    negative: set[int] = set()
    terms: set[int] = set()
    for step, (op, operands) in enumerate(tape.steps):
        is_negative_term = op not in LEAVES and not negative.isdisjoint(operands)
        if op == "neg" or (op == "mul" and is_negative_term) or (op == "constant" and tape.double(operands[0]) < 0):
            negative.add(step)
        if op in ("sub", "compare", "neg") or (op == "add" and is_negative_term):
            terms.update(operands)
    return {step for step in terms if tape.steps[step][0] == "mul"}


def _statements(tape: Tape, letter: str, point: str) -> list[str]:
    names: list[str] = []
    lines: list[str] = []
    unfused = _unfused(tape)
    for step, (op, operands) in enumerate(tape.steps):
        if op == "constant":
            value = tape.double(operands[0])
            names.append(f"({_literal(value)})" if value < 0 else _literal(value))
            continue
        text = f"x[{operands[0]}][{point}]" if op == "input" else _FORMATS[op].format(*(names[k] for k in operands))
        if step in unfused:  # a compiler may fuse it with this sum instead, which it may not drop
            text += " + 0.0"
        names.append(f"{letter}{len(lines)}")
        lines.append(f"const double {names[-1]} = {text};")
    return lines + [f"y[{position}][{point}] = {names[step]};" for position, step in enumerate(tape.results)]
