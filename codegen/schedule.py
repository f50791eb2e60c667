"""An order of a tape's steps that suits a processor: independent work side by side, and few values alive."""

from codegen.program import LEAVES, Step, Tape

_SHALLOW = 4  # steps this close to the inputs are cheap to have late, so they wait until they are needed


def scheduled(tape: Tape) -> Tape:
    """The steps by their distance from the inputs, which runs every chain of dependent steps at once."""
    depths: list[int] = []
    for op, operands in tape.steps:
        depths.append(0 if op in LEAVES else 1 + max(depths[k] for k in operands))
    steps: list[Step] = []
    new: dict[int, int] = {}

    def place(step: int) -> int:
        if step not in new:
            op, operands = tape.steps[step]
            steps.append((op, tuple(map(place, operands)) if depths[step] else operands))
            new[step] = len(steps) - 1
        return new[step]

    for step in sorted(range(len(depths)), key=depths.__getitem__):
        if depths[step] > _SHALLOW:
            place(step)
    return Tape(steps, tape.constants, [place(result) for result in tape.results])
