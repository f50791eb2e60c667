"""An order of a tape's steps that suits a processor: short stages, with few values alive between them.

An elimination is a long chain of steps, each of which waits for the one before. A stage is run for a whole block of
points before the next begins, and is so short that the processor overlaps its runs for several points. What a later
stage needs goes through memory, so the order keeps few values alive.
"""

from collections.abc import Mapping, Sequence
from heapq import heappop, heappush

_STAGE = 48  # steps

Operands = Mapping[int, Sequence[int]]  # of each step, those that are steps too; they come before it


def stages(operands: Operands) -> list[list[int]]:
    order = _ordered(operands)
    return [order[start : start + _STAGE] for start in range(0, len(order), _STAGE)]


def _ordered(operands: Operands) -> list[int]:
    """Built from the end. Next is a step that makes no more values alive; or else the deepest.

    The depth is the distance from the inputs. Going by it keeps chains in step that read the same values.
    """
    depth: dict[int, int] = {}
    users: dict[int, list[int]] = {step: [] for step in operands}
    for step, own in operands.items():
        depth[step] = 1 + max((depth[k] for k in own), default=0)
        for k in own:
            users[k].append(step)
    waits_for = {step: len(users[step]) for step in operands}
    alive: set[int] = set()
    ready: list[tuple[int, int, int]] = []
    order: dict[int, None] = {}

    def offer(step: int) -> None:
        if not waits_for[step] and step not in order:
            born = sum(k not in alive for k in operands[step])
            heappush(ready, (min(born, 2), -depth[step], -step))

    for step in operands:
        offer(step)
    while ready:
        step = -heappop(ready)[2]
        if step in order:
            continue
        order[step] = None
        born = [k for k in operands[step] if k not in alive]
        alive.update(born)
        for k in operands[step]:
            waits_for[k] -= 1
            offer(k)
        for k in born:
            for user in users[k]:
                offer(user)
    return list(reversed(order))
