"""A program as C99: a header, and a source file that needs the C library alone."""

import math
from collections import Counter

from codegen.program import LEAVES, Program, Tape
from codegen.schedule import stages
from codegen.table import table
from codegen.text import comment, identifiers, render, stem, wrapped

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
        f"{name}.c": render("kernel.c.j2", **_core(program), **context),
    }


def library(program: Program) -> str:
    """The same source without its tables, which the caller passes to `run`."""
    return render("kernel.c.j2", **_core(program), careful=None)


def _core(program: Program) -> dict[str, object]:
    inputs, outputs = len(program.inputs), len(program.outputs)
    quick = _Loops(program.quick, inputs) if program.quick else None
    return {
        "inputs": inputs,
        "outputs": outputs,
        "rows": quick.rows if quick else inputs + outputs,
        "quick": quick.loops if quick else None,
    }


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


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


def _fused(tape: Tape, unfused: set[int]) -> set[int]:
    """The products that are written into the one sum that reads them. Clang fuses only within an expression."""
    uses = Counter([*tape.results, *(k for op, operands in tape.steps if op not in LEAVES for k in operands)])
    fused: set[int] = set()
    for op, operands in tape.steps:
        if op == "add":
            products = [k for k in operands if tape.steps[k][0] == "mul" and uses[k] == 1 and k not in unfused]
            fused.update(products[-1:])
    return fused


class _Loops:
    """The statements of each stage, as the body of a loop over a block of points.

    The array r has `rows` rows: the inputs, then the outputs, then the values that wait for a later stage.
    """

    def __init__(self, tape: Tape, inputs: int) -> None:
        self.tape = tape
        self.unfused = _unfused(tape)
        self.fused = _fused(tape, self.unfused)
        self.row = {step: operands[0] for step, (op, operands) in enumerate(tape.steps) if op == "input"}
        self.rows = inputs + len(tape.results)
        self.loops: list[list[str]] = []
        steps = (step for step, (op, _) in enumerate(tape.steps) if op not in LEAVES and step not in self.fused)
        reads = {step: self._reads(step) for step in steps}
        parts = stages({step: [k for k in own if k in reads] for step, own in reads.items()})
        last = {k: number for number, part in enumerate(parts) for step in part for k in reads[step]}
        outputs: dict[int, list[int]] = {}
        for row, step in enumerate(tape.results, inputs):
            outputs.setdefault(step, []).append(row)
        free: list[int] = []
        for number, part in enumerate(parts):
            lines: list[str] = []
            at_hand = dict.fromkeys(part)
            for step in part:
                lines += [self._load(k) for k in reads[step] if k not in at_hand]
                at_hand.update(dict.fromkeys(reads[step]))
                lines.append(f"const double t{step} = {self._expression(step)};")
                rows = outputs.pop(step, [])
                if last.get(step, number) > number:
                    self.row[step] = free.pop() if free else self._new_row()
                    rows.append(self.row[step])
                lines += [f"r[{row}][i] = t{step};" for row in rows]
            free += [self.row[k] for k in at_hand if k in reads and k in self.row and last[k] == number]
            self.loops.append(lines)
        if outputs:  # those that are inputs or constants
            loads = [self._load(step) for step in outputs if step in self.row]
            self.loops.append(loads + [f"r[{row}][i] = {self._name(k)};" for k in outputs for row in outputs[k]])

    def _new_row(self) -> int:
        self.rows += 1
        return self.rows - 1

    def _reads(self, step: int) -> list[int]:
        """The variables in a step's statement."""
        steps = self.tape.steps
        operands = (j for k in steps[step][1] for j in (steps[k][1] if k in self.fused else (k,)))
        return [k for k in dict.fromkeys(operands) if steps[k][0] != "constant"]

    def _load(self, step: int) -> str:
        return f"const double t{step} = r[{self.row[step]}][i];"

    def _name(self, step: int) -> str:
        op, operands = self.tape.steps[step]
        if op == "constant":
            value = self.tape.double(operands[0])
            return f"({_literal(value)})" if value < 0 else _literal(value)
        return self._expression(step) if step in self.fused else f"t{step}"

    def _expression(self, step: int) -> str:
        op, operands = self.tape.steps[step]
        text = _FORMATS[op].format(*map(self._name, operands))
        # A compiler may fuse the product with this sum instead, which it may not drop.
        return f"{text} + 0.0" if step in self.unfused else text
