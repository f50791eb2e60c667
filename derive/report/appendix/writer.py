"""What the sections of an appendix share: the model at its settings, the notation, and the record of checks."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from derive import limits
from derive.chain.explore import State
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, LimitError
from derive.language import tree
from derive.language.tree import TRUE, Exact, Expr
from derive.logic.domain import Domain
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.face import Process
from derive.process.kinds import process_of
from derive.report.breaking import Typesetter
from derive.report.captions import Captions
from derive.report.document import Display, Document, Equation, Inline, Math, Paragraph, Ref, Text, listing
from derive.report.examples import small_chains
from derive.report.latex import Printer
from derive.report.notation import Notation

_STEPS_PER_SECOND = 250  # of the limit on seconds, that one derivation may take

Row = tuple[Expr | str, Expr, Expr | None, str]  # left, right, condition, and the name in its label


@dataclass(frozen=True)
class Check:
    """Something that was run while the appendix was written. `method` is a sentence that explains its `how`."""

    what: Text
    how: Text
    outcome: Text
    passed: bool = True
    method: str = ""


class AppendixWriter:
    """`sizes` and `values` are those that are set or have a default. They leave the formulas symbolic.

    `brief` shortens long names, which only the section on notation explains.
    """

    def __init__(
        self,
        definition: Definition,
        sizes: Mapping[str, int],
        values: settings.Values,
        measures: Mapping[str, Expr],
        times: Sequence[Fraction],
        digits: int,
        width: float,
        brief: bool = False,
    ) -> None:
        self.definition, self.scope = definition, scope_of(definition)
        known = {name: sizes.get(name, size.default) for name, size in definition.sizes.items()}
        self.sizes = {name: size for name, size in known.items() if size is not None}
        self.values = settings.complete_values(definition, self.sizes, values)
        self.settings: dict[str, Exact] = {**self.sizes, **self.values}
        self.measures, self.times, self.digits = measures, times, digits
        self.notation = Notation(definition, brief)
        self.printer = Printer(self.notation, decimals=True)
        indices = [index for transition in definition.transitions.values() for index, _, _ in transition.each]
        self.setter = Typesetter(self.printer, width, list(definition.variables), indices)
        self.captions = Captions(definition, self.notation)
        self.document = Document(definition.name, definition.title or definition.name, width)
        self.checks: list[Check] = []
        self.labels: set[str] = set()
        self.notes: list[str] = []  # for whoever runs the command, and not for the reader
        self.level: str | None = None  # the variable by which the generator has been cut into blocks
        self.defined: set[object] = set()  # what a section has defined, so that no later one does

    @cached_property
    def process(self) -> Process:
        """The model at `sizes`."""
        if unset := [name for name in self.definition.sizes if name not in self.sizes]:
            raise not_given(unset)
        return process_of(self.definition, self.sizes)

    @property
    def small_chains(self) -> list[MarkovChain]:
        return small_chains(self.definition, self.sizes, {})

    @property
    def start(self) -> str:
        return "initial state" if len(self.scope.starts) == 1 else "initial distribution"

    @property
    def time_symbol(self) -> str:
        return self.notation.unused(("t", "\\tau"))

    @property
    def state(self) -> list[Expr]:
        return [tree.name(name) for name in self.definition.variables]

    def probability(self, state: Sequence[Expr] | None = None) -> Expr:
        return Expr("call", tuple(state or self.state), "P")

    def probability_of(self, values: Sequence[Expr]) -> Expr:
        """The expanded measure of one state."""
        here = tree.conjunction(*(tree.node("eq", *pair) for pair in zip(self.state, values)))
        return self.scope.expand_measure(tree.node("prob", here))

    def say(self, *text: Inline) -> None:
        self.document.blocks.append(Paragraph(text))

    def leave_out(self, error: DeriveError, *subject: Inline, name: str = "") -> None:
        """Tell the reader, and whoever runs the command. `subject` ends in "is" or "are"; `name` is it as text."""
        self.say(*subject, f" left out: {self.reason(error)}.")
        self.notes.append(f"{name or subject[0]} left out: {error}")

    def reason(self, error: DeriveError) -> str:
        """The cause of an error, without the path of the model's file."""
        source, cause = self.definition.source, error.cause.rstrip(".")
        return cause.replace(source, self.definition.name) if source else cause

    def domain(self, domain: Domain) -> Text:
        """The conditions of a domain, in running text. Call `named_parts` afterwards."""
        items: list[Text] = []
        for condition in domain.conditions:
            where = tree.conjunction(condition.indices, condition.case)
            test = self.inline(condition.test, 20)
            items.append(test if where == TRUE else (*test, " whenever ", *self.inline(where, 20)))
        return listing(list(dict.fromkeys(items)), ", and ")

    def label(self, kind: str, name: str) -> str:
        """A label that no other has."""
        label = stem = f"{kind}:" + "".join(c if c.isascii() and c.isalnum() else "-" for c in name[:40])
        count = 1
        while label in self.labels or label.startswith("eq:part-"):
            label = f"{stem.replace('eq:part-', 'eq:part')}-{(count := count + 1)}"
        self.labels.add(label)
        return label

    def math(self, expr: Expr) -> Math:
        return Math(self.printer.flat(expr).text)

    def inline(self, expr: Expr, room: float = 12) -> Text:
        """An expression in running text, with its words as text. Call `named_parts` afterwards."""
        if expr.op == "if":
            test, then, otherwise = (self.inline(arg, room) for arg in expr.args)
            return (*then, " if ", *test, ", else ", *otherwise)
        pieces: list[Inline] = []
        latex = ""
        for chunk in self.printer.flat(self.setter.fitted(expr, room)).chunks:
            if word := next((w for w in (" and ", " or ") if w in chunk.joint), None):
                pieces, latex = [*pieces, Math(latex), word], chunk.text
            else:
                if not chunk.joint.strip() and len(latex) > 120 and chunk.lead != "\\times ":
                    latex += "\\allowbreak "
                latex += chunk.joint + chunk.text
        return (*pieces, Math(latex))

    def vector(self, entries: Sequence[Expr]) -> Math:
        """A state, with brackets if it has several variables."""
        text = ", \\allowbreak ".join(self.printer.flat.number(self.setter.fitted(x, 12)).text for x in entries)
        text = text if len(entries) > 3 else text.replace("\\allowbreak ", "")
        return Math(f"({text})" if len(entries) > 1 else text)

    def show(self, rows: Sequence[Row], end: str = ".", packed: bool = False) -> list[str]:
        """Numbered equations, and then any parts of them that were given names. Returns their labels."""
        labelled = [(left, right, None if c == TRUE else c, self.label("eq", name)) for left, right, c, name in rows]
        display = self.setter.display(labelled, end)
        display = self.setter.display(labelled, ",") if self.setter.has_parts else display
        display = self.setter.packed(display) if packed else display
        self.document.blocks.append(display)
        self.named_parts("where", end)
        return [equation.label for equation in display.equations]

    def named_parts(self, opening: str = "Here", end: str = ".") -> None:
        for display in self.setter.parts(end):
            self.say(opening)
            self.document.blocks.append(display)
            opening = "with"

    def written(self, *rows: tuple[str, str, str]) -> list[str]:
        """Equations (left, right, name) in LaTeX of our own."""
        equations = tuple(Equation(left, (right,), self.label("eq", name)) for left, right, name in rows)
        self.document.blocks.append(Display(equations))
        return [equation.label for equation in equations]

    def measure_symbol(self, name: str) -> str:
        """A measure that was asked for as an expression has no name, so it gets a numbered letter."""
        if name in self.definition.measures:
            return self.notation[name]
        unnamed = [key for key in self.measures if key not in self.definition.measures]
        return f"{self.notation.unused('XYZ')}_{{{unnamed.index(name) + 1}}}"

    def measure_symbols(self, names: Iterable[str]) -> Text:
        return listing([(Math(self.measure_symbol(name)),) for name in names])

    def at_sizes(self, sizes: Mapping[str, int]) -> Text:
        return (" for ", *self.captions.settings(sizes)) if sizes else ()


def point(chain: MarkovChain, state: State) -> list[Expr]:
    """The value of each variable in a state."""
    return [tree.name(x) if isinstance(x, str) else tree.num(x) for x in chain.assignment(state).values()]


def span(labels: Sequence[str]) -> Text:
    """A reference to a run of equations."""
    return listing([(Ref(label),) for label in labels]) if len(labels) < 3 else (Ref(labels[0]), "–", Ref(labels[-1]))


def when(condition: object, *text: Inline) -> Text:
    """Words that are said only under a condition."""
    return text if condition else ()


def not_given(names: Sequence[str]) -> LimitError:
    return LimitError(f"no value is given for {', '.join(names)}", "give it one with --set")


def bounded(what: str) -> AbstractContextManager[None]:
    """One derivation must not take all the time. Its share is counted in steps, so it is the same on any machine."""
    return limits.step_budget(_STEPS_PER_SECOND * limits.current().seconds, what)
