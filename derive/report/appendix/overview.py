"""The short pages on which a model and a chain show themselves."""

from derive.chain.markov import MarkovChain
from derive.chain.truncation import Truncation
from derive.language.numbers import counted
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.report.appendix import build
from derive.report.appendix.equations import generator_rows
from derive.report.appendix.writer import AppendixWriter, when
from derive.report.as_latex import PAGE_WIDTH
from derive.report.captions import Captions
from derive.report.diagrams import Diagram
from derive.report.document import Block, Display, Document, Equation, Figure, Paragraph

_MATRIX, _DRAWN = 8, 30  # the most states of a generator and of a diagram that are shown


def overview(definition: Definition) -> Document:
    writer = AppendixWriter(definition, {}, {}, scope_of(definition).measures, (), 10, PAGE_WIDTH)
    build.write(writer, ["notation", "rates", "measures"] if definition.measures else ["notation", "rates"])
    return writer.document


def chain_overview(chain: MarkovChain) -> Document:
    captions = Captions(chain.definition)
    sizes = when(chain.sizes, " for ", *captions.settings(chain.sizes))
    opening = (f"The chain of {chain.definition.name}", *sizes, f" has {counted(len(chain), 'state')}.")
    blocks: list[Block] = [Paragraph(opening)]
    if len(chain) <= _DRAWN:
        blocks.append(Figure(Diagram(Truncation(chain)).drawing(captions.notation), (), ""))
    if len(chain) <= _MATRIX:
        rows = (" & ".join(captions.printer.number(x).text for x in row) for row in generator_rows(chain))
        matrix = "= \\begin{pmatrix} " + " \\\\ ".join(rows) + " \\end{pmatrix}"
        blocks.append(Display((Equation(captions.printer.indexed["Q"], (matrix,)),)))
    return Document("", "", PAGE_WIDTH, blocks)
