"""The section with the state-transition diagram."""

from derive import limits
from derive.errors import LimitError
from derive.report.appendix.writer import AppendixWriter, when
from derive.report.diagrams import CROWDED, Diagram
from derive.report.document import Figure, Math, Ref, Text, listing
from derive.report.examples import key_of_laws, small_examples
from derive.report.layout import Drawing

_SHRUNK = 1.38  # the widest diagram, in lines of the text: it is set in smaller type, and may shrink a little
_TALLEST = 1.45


def diagram(writer: AppendixWriter) -> None:
    shown, drawing = _legible(writer)
    label, names = writer.label("fig", "diagram"), list(writer.definition.variables)
    if drawing.level:
        others: list[Text] = [(Math(writer.notation[name]),) for name in names if name != drawing.level]
        reading: Text = (" Each row has one value of ", *listing(others), ", and the circles show ")
        reading += (Math(writer.notation[drawing.level]), ".")
    else:
        reading = when(len(names) > 1, " A state is shown as ", writer.vector(writer.state), ".")
    is_cut = bool(shown.truncation.boundary)
    arrows = "moves" if shown.key else "rates"
    writer.say(
        *(
            Ref(label),
            f" shows the {'first states' if is_cut else 'states'} and the {arrows} between them",
        ),
        *when(shown.sizes != writer.sizes, ", at sizes that are small enough to draw"),
        ".",
    )
    caption = ("The state-transition diagram", *writer.at_sizes(shown.sizes), ".", *reading)
    caption += (" The initial state is shaded" if len(writer.scope.starts) == 1 else " The initial states are shaded",)
    caption += (*when(is_cut, ", and dots stand for further states"), ".")
    caption += when(shown.key, " A move that leaves the state as it is has no arrow.")
    writer.document.blocks.append(Figure(drawing, caption, label))


def _legible(writer: AppendixWriter) -> tuple[Diagram, Drawing]:
    """The chain at the example's sizes if its diagram fits the page, and else the best small one that does."""
    width = writer.document.width
    diagrams = [
        Diagram(x, key=key_of_laws(writer.definition, x)) for x in small_examples(writer.definition, writer.sizes, {})
    ]
    diagrams = sorted(diagrams, key=lambda shown: shown.sizes != writer.sizes)[:60]
    if any(transition.each for transition in writer.definition.transitions.values()):
        # The arrows of a family multiply with the sizes, so fewer states show it better.
        diagrams.sort(key=lambda x: (-len(set(x.chain.owners)), len(x.chain.entries()) > CROWDED * len(x.chain)))
    tried = []
    for shown in diagrams:
        limits.checkpoint()
        drawing = shown.drawing(writer.notation)
        excess = max(drawing.size.real / (_SHRUNK * width), drawing.size.imag / (_TALLEST * max(width, 36)))
        if excess <= 1:
            return shown, drawing
        if excess < 1.5:
            tried.append((excess, shown, drawing))
    if tried:
        return min(tried, key=lambda item: item[0])[1:]
    if writer.definition.sizes:
        raise LimitError("no sizes were found at which the chain fits on a page")
    raise LimitError("the chain is too large to draw on a page")
