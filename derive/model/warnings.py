"""What may be a slip in a model, though it is no error."""

from collections.abc import Collection

from derive.model.definition import Definition
from derive.model.hidden import HiddenTransition


def warnings(definition: Definition, firing: Collection[int]) -> list[str]:
    """`firing` has the positions of the transitions that fire in some state.

    A PRISM model is judged by its commands: that some combination of them never fires is usual.
    """
    kind = "command" if definition.prism.native else "transition"
    parts = [
        transition.commands if definition.prism.native else (f"'{name}'",)
        for name, transition in definition.transitions.items()
    ]
    firing = {*firing, *(k for k, t in enumerate(definition.transitions.values()) if isinstance(t, HiddenTransition))}
    live = {part for position in firing for part in parts[position]}
    idle = list(dict.fromkeys(part for group in parts for part in group if part not in live))
    notes = [*definition.notes, *definition.prism.notes]
    if not idle:
        return notes
    listed = ", ".join(idle[:8]) + (f" and {len(idle) - 8} more" if len(idle) > 8 else "")
    subject = f"The {kind}s {listed} never fire" if len(idle) > 1 else f"The {kind} {listed} never fires"
    return [f"{subject} at these sizes." if definition.sizes else f"{subject}.", *notes]
