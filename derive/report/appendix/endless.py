"""The solution of an endless chain with phases or batches: its repeating blocks, its stability, and its closed forms.

All formulas are held, as they are printed, against chains that are cut off, which share no step with their derivation.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.audit.attempts import attempt
from derive.chain.levels import Levels, Phase
from derive.chain.space import StateSpace
from derive.chain.structure import levels_of
from derive.errors import DeriveError, LimitError
from derive.forms.birth_death.records import Derivation
from derive.forms.equations.balance import gathered
from derive.forms.equations.records import of_times
from derive.forms.fixed.readable import Parts
from derive.forms.listing import Listing, RateMatrix
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.numbers import counted
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import FALSE, TRUE, ZERO, Expr
from derive.logic.domain import Domain
from derive.model.adapted import with_free_symbols
from derive.model.settings import either_sign
from derive.model.starts import from_start
from derive.process.face import Process
from derive.process.generating import generating_functions
from derive.process.kinds import process_of
from derive.report.appendix import checks, equations
from derive.report.appendix.general_times import short_forms
from derive.report.appendix.product import is_derived
from derive.report.appendix.writer import AppendixWriter, Row, bounded, span, when
from derive.report.document import Math, Ref, Text, listing

_MOST_PHASES, _MOST_ROWS = 8, 24
_SIZE, _TERMS = 700, 20_000  # nodes of a list of formulas that is printed, and terms on the way to it
_Z = Fraction(2, 5)  # at which generating functions are checked
_CHECKED_LEVELS = 3

Pairs = list[tuple[Expr, Expr]]  # expanded measures that must be equal


def solution(writer: AppendixWriter, general: Derivation | None) -> None:
    """After the `general` form, if that has been printed."""
    process = writer.process
    levels = levels_of(from_start(writer.definition, 0), process.sizes, periodic=True)
    section = _Section(writer, process, levels, general)
    if len(writer.definition.starts) < 2:
        section.structure()
    if not section.stability():
        return
    steps = [("The closed forms are", section.measures)]
    if section.levels.are_alike:
        steps[:0] = [
            ("The generating functions are", section.generating),
            ("The distribution is", section.distribution),
        ]
    for subject, write in steps:
        with attempt(DeriveError) as made:
            write()
        if made.error is not None:
            writer.leave_out(made.error, subject)


class _Section:
    def __init__(self, writer: AppendixWriter, process: Process, levels: Levels, general: Derivation | None) -> None:
        self.writer, self.process, self.levels = writer, process, levels
        self.n, self.space = tree.name(levels.level), StateSpace(writer.definition, levels.sizes)
        self.has_phases = len(writer.definition.variables) > 1
        self.named: dict[str, Expr] = {}  # the parts that have been printed
        self.said = Domain()
        self.solved = set(general.formulas) if general else set()
        self.general_parts = [part for case in general.cases for part in case.parts] if general else []

    def _coordinates(self, phase: Phase) -> list[Expr]:
        values = self.space.assignment(self.levels.state(0, phase)).items()
        return [tree.name(x) if isinstance(x, str) else tree.num(x) for v, x in values if v != self.levels.level]

    # The levels

    def structure(self) -> None:
        writer, levels, n = self.writer, self.levels, self.writer.math(self.n)
        first = writer.math(tree.node("ge", self.n, tree.num(levels.first)))
        writer.say(
            *when(levels.sizes, "The formulas below are", *writer.at_sizes(levels.sizes), ". "), *self._kind(n, first)
        )
        if levels.period == 1 and self.has_phases and len(levels.phases) <= _MOST_PHASES:
            self._repeating_blocks()

    def _kind(self, n: Math, first: Math) -> Text:
        levels, count = self.levels, len(self.levels.phases)
        if levels.period > 1:
            return ("The levels ", first, f" repeat their moves with the period {levels.period}.")
        phases = when(self.has_phases, f"the same {counted(count, 'phase') if count > 1 else 'phase'} and ")
        rates = ", at the same rates." if levels.are_alike else ", at rates that change with the level."
        return ("Call ", n, " the level. All levels ", first, " have ", *phases, "the same moves", rates)

    def _repeating_blocks(self) -> None:
        """Where all jumps are bounded; the others are in the section on the generator."""
        writer, levels = self.writer, self.levels
        moves = [x for x in levels.repeating if x.step or x.resets or x.batch or x.source != x.target]
        if any(move.batch or move.resets for move in moves):
            return
        steps, letter = sorted({0, *(move.step for move in moves)}), writer.printer.indexed["Q"]

        def entry(step: int, row: Phase, column: Phase) -> Expr:
            if not step and row == column:
                return tree.neg(gathered([move.rate for move in moves if move.source == row]))
            return gathered([x.rate for x in moves if (x.step, x.source, x.target) == (step, row, column)])

        blocks = [[[entry(step, i, j) for j in levels.phases] for i in levels.phases] for step in steps]
        if not all(equations.matrix_of(writer, block, final=False) for block in blocks):
            return
        n, k = writer.math(self.n).latex, writer.notation.unused("kjl")
        argument = "" if levels.are_alike else f"({n})"
        writer.say(
            *(
                "With the phases in the order ",
                *listing([(writer.vector(self._coordinates(x)),) for x in levels.phases], ", "),
            ),
            *(
                ", let ",
                Math(f"{letter}_{{{k}}}{argument}"),
                " hold the rates from such a level to the level ",
            ),
            *(Math(f"{n} + {k}"), ", and the rates of leaving on the diagonal for ", Math(f"{k} = 0"), ":"),
        )
        matrices = [equations.matrix_of(writer, block) for block in blocks]
        ends = [*[","] * (len(steps) - 1), "," if writer.setter.has_parts else "."]
        heads = (f"{letter}_{{{step}}}{argument}" for step in steps)
        writer.written(*((head, f"= {matrix}{end}", "repeating") for head, matrix, end in zip(heads, matrices, ends)))
        writer.named_parts("where")

    def stability(self) -> bool:
        """Whether there may be a steady state."""
        writer, positive = (
            self.writer,
            when(self.writer.definition.parameters, f" for positive parameters{either_sign(self.writer.definition)}"),
        )
        with attempt(DeriveError) as made, bounded("finding it"), limits.at_most(terms=_TERMS):
            self.said = self.process.stability({})
        if made.error is not None:
            writer.leave_out(made.error, "The condition for a steady state is")
        elif any(condition.test == FALSE and condition.case == TRUE for condition in self.said.conditions):
            writer.say("There is no steady state", *positive, ".")
            return False
        elif self.said.conditions:
            writer.say(
                *when(writer.definition.parameters, "Where no rate is zero, there"),
                *when(not writer.definition.parameters, "There"),
                *(" is a steady state if and only if ", *writer.domain(self.said)),
                ". The long-run formulas below presume it.",
            )
            writer.named_parts()
        else:
            writer.say("Where no rate is zero, there is a steady state." if positive else "There is a steady state.")
        return True

    # Formulas

    def _show(self, rows: Sequence[Row], where: Parts) -> tuple[list[str], list[Expr]]:
        """The labels; and each right side as a reader gets it, with the named parts put in."""
        writer, fresh = self.writer, [(name, part) for name, part in where if name not in self.named]
        labels = writer.show(rows, "," if fresh else ".")
        if fresh:
            writer.say("where")
            labels += writer.show([(tree.name(name), part, None, name) for name, part in fresh], packed=True)
        self.named.update(fresh)
        return labels, [self._spelt_out(row[1]) for row in rows]

    def _spelt_out(self, expr: Expr) -> Expr:
        while not expr.names.isdisjoint(self.named):
            expr = substitute(expr, self.named)
        return expr

    def _agrees_on_names(self, where: Parts) -> bool:
        return all(_is_the_same(self.named.get(name, part), part) for name, part in where)

    def _renamed(self, shorts: Sequence[Expr], where: Parts) -> tuple[list[Expr], Parts]:
        """With new names for those that mean something else in the general form."""
        own, new = dict(where), {}
        taken = {*self.writer.scope.roles, *own, *(part.name for part in self.general_parts)}
        for part in self.general_parts:
            if part.name in own and (own[part.name] != part.expr or not part.expr.names.isdisjoint(own)):
                new[part.name] = tree.name(fresh_name(part.name, taken))
        parts = tuple((new[name].name if name in new else name, substitute(x, new)) for name, x in where)
        return [substitute(x, new) for x in shorts], parts

    def _usable(self, shorts: Sequence[Expr], where: Parts) -> tuple[list[Expr], Parts]:
        """A name that has another meaning at these sizes already is written out."""
        shorts, where = self._renamed(shorts, where)
        if self._agrees_on_names(where):
            return list(shorts), where
        parts, exprs = dict(where), list(shorts)
        while any(not expr.names.isdisjoint(parts) for expr in exprs):
            exprs = [substitute(expr, parts) for expr in exprs]
        return exprs, ()

    def _presumes(self, domain: Domain, labels: Sequence[str]) -> None:
        if (rest := Domain.of(x for x in domain.conditions if x not in self.said.conditions)).conditions:
            self.writer.say("In ", *span(labels), " it is presumed that ", *self.writer.domain(rest), ".")
            self.writer.named_parts()

    def _listed(self, found: Listing, opening: Text, name: str) -> tuple[list[str], list[Expr]]:
        entries = [x for row in found.matrix.entries for x in row if x.tree != ZERO] if found.matrix else []
        rows = [*found.rows, *entries]
        shorts, where = self._usable([row.short for row in rows], found.where)
        if len(rows) > _MOST_ROWS or sum(x.size for x in (*shorts, *dict(where).values())) > _SIZE:
            raise LimitError("the formulas are too long to print")
        self.writer.say(*opening)
        labels, spelt = self._show([(_head(row.left), x, row.condition, name) for row, x in zip(rows, shorts)], where)
        self._presumes(found.domain, labels[: len(rows)])
        return labels, spelt

    def generating(self) -> None:
        writer = self.writer
        if "z" in writer.scope.roles:
            raise LimitError("the model has a z of its own")
        process = process_of(with_free_symbols(writer.definition, ["z"]), self.levels.sizes)
        with bounded("finding them"), limits.at_most(terms=_TERMS):
            found = generating_functions(process, {}, "z")
        n = writer.math(self.n).latex
        total = Math(f"\\sum_{{{n}}} z^{{{n}}} {writer.math(writer.probability()).latex}")
        each = "For each phase, the" if self.has_phases else "The"
        labels, spelt = self._listed(found, (each, " generating function ", total, " is"), "pgf")
        others = [tree.name(name) for name in writer.definition.variables if name != self.levels.level]
        pairs = []
        for row, formula in zip(found.rows, spelt):
            there = tree.conjunction(*(tree.node("eq", *pair) for pair in zip(others, row.left.args)))
            measure = tree.node("mean", tree.choice(there, tree.power(tree.name("z"), self.n), ZERO))
            pairs.append((formula, process.scope.expand_measure(measure)))
        what = ("Generating functions " if len(pairs) > 1 else "Generating function ", *span(labels))
        checks.check_by_cut_offs(writer, process, {"z": _Z}, pairs, found.domain, what)

    def distribution(self) -> None:
        writer = self.writer
        with bounded("finding it"), limits.at_most(terms=_TERMS):
            found = self.process.distribution_form({})
        opening = self._about_the_matrix(found.matrix) if found.matrix else ("The long-run probabilities are",)
        labels, spelt = self._listed(found, opening, "distribution")
        pairs = [pair for row, x in zip(found.rows, spelt) for pair in self._instances(row.left, x, row.condition)]
        if found.matrix:
            entries = (x.left for row in found.matrix.entries for x in row if x.tree != ZERO)
            pairs += self._recursions(found.matrix, dict(zip(entries, spelt[len(found.rows) :])))
        what = ("Distribution and rate matrix " if found.matrix else "Distribution ", *span(labels))
        checks.check_by_cut_offs(writer, self.process, {}, pairs, found.domain, what)

    def _about_the_matrix(self, matrix: RateMatrix) -> Text:
        writer, n = self.writer, self.writer.math(self.n).latex
        row, r = "\\boldsymbol{\\pi}", "\\mathbf{R}"
        phases = listing([(writer.vector(_values(phase)),) for phase in matrix.phases], ", ") if self.has_phases else ()
        return (
            *("Let ", Math(f"{row}_{{{n}}}"), " be the row of the long-run probabilities of the level ", Math(n)),
            *when(self.has_phases, ", for the phases ", *phases),
            *(". Then ", Math(f"{row}_{{{n}+1}} = {row}_{{{n}}} {r}"), " for ", Math(f"{n} \\ge {matrix.first}")),
            *(". The probabilities, and the entries of the rate matrix ", Math(r), " that are not zero, are"),
        )

    def _instances(self, left: Expr, formula: Expr, condition: Expr | None) -> Iterator[tuple[Expr, Expr]]:
        if condition is None:
            yield formula, self.writer.probability_of(left.args)
            return
        name, lowest = self.levels.level, min(self.levels.split(state)[0] for state in self.levels.boundary)
        levels = [
            n for n in range(lowest, self.levels.first + 4 * _CHECKED_LEVELS) if exact_value(condition, {name: n})
        ]
        for level in levels[:_CHECKED_LEVELS]:
            at = {name: tree.num(level)}
            state = [Polynomial.of(substitute(x, at)).expr if name in x.names else x for x in left.args]
            yield substitute(formula, at), self.writer.probability_of(state)

    def _recursions(self, matrix: RateMatrix, entries: Mapping[Expr, Expr]) -> Pairs:
        def probability(level: int, phase: Mapping[str, int | str]) -> Expr:
            state = _values(phase)
            state.insert(self.levels.position, tree.num(level))
            return self.writer.probability_of(state)

        pairs = []
        for level in range(matrix.first, matrix.first + len(matrix.phases)):
            for j, target in enumerate(matrix.phases):
                column = ((phase, entries.get(row[j].left, ZERO)) for phase, row in zip(matrix.phases, matrix.entries))
                product = tree.add(*(tree.mul(probability(level, phase), entry) for phase, entry in column))
                pairs.append((product, probability(level + 1, target)))
        return pairs

    def measures(self) -> None:
        writer = self.writer
        derived = [name for name in writer.measures if is_derived(writer, name)]
        basic = {name: x for name, x in writer.measures.items() if name not in {*derived, *self.solved}}
        forms, missing = short_forms(self.process, basic)
        if forms:
            where = tuple({name: part for form in forms.values() for name, part in form[1]}.items())
            shorts, where = self._usable([form[0] for form in forms.values()], where)
            positive = when(
                writer.definition.parameters, f"For positive parameters{either_sign(writer.definition)}, the"
            ) or ("The",)
            writer.say(*positive, " measure is" if len(forms) == 1 else " measures are")
            rows: list[Row] = [
                (writer.measure_symbol(name), x, None, f"{name}-formula") for name, x in zip(forms, shorts)
            ]
            labels, spelt = self._show(rows, where)
            domains: dict[Domain, list[str]] = {}
            for label, form in zip(labels, forms.values()):
                domains.setdefault(
                    Domain.of(x for x in form[3].conditions if x not in self.said.conditions), []
                ).append(label)
            for domain, own in domains.items():
                if domain.conditions:
                    writer.say(
                        "In ", *listing([(Ref(x),) for x in own]), " it is presumed that ", *writer.domain(domain), "."
                    )
                    writer.named_parts()
            whole = Domain.of(x for form in forms.values() for x in form[3].conditions)
            pairs = [(formula, basic[name]) for name, formula in zip(forms, spelt)]
            checks.check_by_cut_offs(writer, self.process, {}, pairs, whole, ("Closed forms ", *span(labels)))
        reasons: dict[str, list[str]] = {}
        for name, error in missing.items():
            reasons.setdefault(error.cause, []).append(name)
        for names in reasons.values():
            opening, verb = ("The formulas for ", " are") if len(names) > 1 else ("The formula for ", " is")
            subject = (opening, *writer.measure_symbols(names), verb)
            writer.leave_out(missing[names[0]], *subject, name=opening + ", ".join(names) + verb)
        if derived and not self.solved:
            verb = " follow from their definitions." if len(derived) > 1 else " follows from its definition."
            writer.say("The measures " if len(derived) > 1 else "The measure ", *writer.measure_symbols(derived), verb)


def _is_the_same(part: Expr, other: Expr) -> bool:
    """But for the letter in which the equation of a root is written."""
    if part.op != "root" or other.op != "root":
        return part == other
    return part.args == (substitute(other.args[0], {other.name: tree.name(part.name)}), *other.args[1:])


def _head(left: Expr) -> Expr:
    """A generating function has its phase below, and z in brackets."""
    return of_times("G", left.args[:-1], left.args[-1:]) if left.name == "G" else left


def _values(phase: Mapping[str, int | str]) -> list[Expr]:
    return [tree.name(x) if isinstance(x, str) else tree.num(x) for x in phase.values()]
