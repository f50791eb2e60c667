"""A tape as a table of instructions on a small file of registers."""

from dataclasses import dataclass

from codegen.program import LEAVES, OPERATIONS, Tape

_CODES = {op: code for code, op in enumerate(OPERATIONS)}


@dataclass(frozen=True)
class Table:
    """`words` has four for each instruction: operation, target register, and two operands.

    A third operand, of `select`, is what the target holds before. `output` writes its first operand to the
    output whose position is the second.
    """

    words: list[int]
    registers: int


def allocate(tape: Tape) -> tuple[list[int], int]:
    """A register for each step, reused once its value is dead, and how many there are."""
    last_use = list(range(len(tape.steps)))
    for step, (op, operands) in enumerate(tape.steps):
        if op not in LEAVES:
            for operand in operands:
                last_use[operand] = step
    for result in tape.results:
        last_use[result] = len(tape.steps)
    free: list[int] = []
    registers: list[int] = []
    count = 0
    for step, (op, operands) in enumerate(tape.steps):
        if free:
            registers.append(free.pop())
        else:
            registers.append(count)
            count += 1
        if op not in LEAVES:  # freed only now, so that a target is never an operand
            for operand in operands:
                if last_use[operand] == step:
                    last_use[operand] = -1
                    free.append(registers[operand])
    return registers, count


def table(tape: Tape) -> Table:
    registers, count = allocate(tape)
    words: list[int] = []
    for target, (op, operands) in zip(registers, tape.steps):
        if op in LEAVES:
            words += _CODES[op], target, operands[0], 0
            continue
        if op == "select":
            words += _CODES["copy"], target, registers[operands[2]], 0
        words += _CODES[op], target, registers[operands[0]], registers[operands[min(1, len(operands) - 1)]]
    for position, result in enumerate(tape.results):
        words += _CODES["output"], 0, registers[result], position
    return Table(words, count)
