"""Weights and mean times, put back into the general balance equations, with the sizes as symbols.

The equations come from `equations`, which shares nothing with the derivation. What is shown for an x:

    a cycle       xQ = 0 in each state but the root and those that stop the chain; x is 0 where it stops
    an opening    the same, with xQ = -1 at the start; and all of its flow ends in a stop or at the root

Each state with x > 0 leads to the root or to a stop, as the derivation has required. So among finitely many states the
equations have no other solution, but for a cycle's factor; and the root's equation is the sum of the others.
If an endless phase can fall, a flow could come in from infinity, so the root's equation is then shown as well.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from derive import limits, progress
from derive.algebra import annotations
from derive.algebra.polynomial import Polynomial
from derive.errors import DeriveError, OutOfTime
from derive.forms.birth_death.context import CaseContext
from derive.forms.birth_death.identity import identical
from derive.forms.birth_death.writing import write_sum
from derive.forms.equations.residuals import Residual, Residuals, State
from derive.forms.phases.cycles import Course
from derive.forms.phases.moves import Phase, PhasedChain, steps
from derive.forms.phases.occupation import Leads, Occupation
from derive.forms.phases.strands import DOWN, Strand
from derive.language import tree
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import FALSE, ONE, ZERO, Expr, every, some
from derive.logic import Region, negated, split
from derive.logic.signs.expressions import signs

PROVED = "The weights of the states were put into the balance equations for general sizes, and satisfy them."
NOT_PROVED = "Not proved: the weights of the states could not be shown to satisfy the balance equations for all sizes."

_STEPS, _TERMS = 60_000, 400_000  # the budget of all the cases of one derivation
_PIECE = "#piece "


@dataclass(frozen=True)
class _Solution:
    """A function of the state that is claimed to solve the equations, throughout a region.

    Attributes:
        pieces: each is a condition on the state, and the value there, in the level.
        entry: holds in the state into which there is a flow of 1.
        left_out: holds in the state whose equation follows from the others.
        stop: None for the long run, in which a state that cannot be left has an equation too.
        surplus: is added to the rate of rising by one. It is 0, by the equation of a root in the pieces.
    """

    pieces: tuple[tuple[Expr, Expr], ...]
    entry: Expr
    left_out: Expr
    stop: Expr | None
    surplus: Expr = ZERO


def residuals_of(chain: PhasedChain) -> Residuals:
    """They are kept, since each claim about a model asks anew."""
    key = Residuals, frozenset(chain.setting.numbers.items())
    if key not in chain.definition.cache:
        chain.definition.cache[key] = Residuals(chain.definition, chain.setting.numbers)
    found: Residuals = chain.definition.cache[key]
    return found


def is_shown(argument: Callable[[], bool]) -> bool:
    """Whether an argument succeeds within the budget."""
    try:
        with progress.stage("proving the form"), limits.at_most(terms=_TERMS), limits.step_budget(_STEPS, "the proof"):
            return argument()
    except OutOfTime:
        raise
    except DeriveError:
        return False


class Proof:
    """Gathers what the cases of a derivation rest on, and proves it at the end."""

    def __init__(self, chain: PhasedChain) -> None:
        self.chain = chain
        self._solutions: dict[tuple[_Solution, tuple[Expr, ...]], Region] = {}
        self._ones: dict[tuple[Expr, tuple[Expr, ...]], Region] = {}  # probabilities that are to add up to 1

    @property
    def is_needed(self) -> bool:
        return bool(self._solutions)

    def of_the_long_run(self, cycle: Occupation) -> None:
        endless = (phase for phase, strands in cycle.times.items() if strands[-1].last is None)
        falls = any(steps(cycle.chain.moves, phase, DOWN) != ZERO for phase in endless)
        self._add(cycle, FALSE, FALSE if falls else self._is_at(*cycle.entry), None)

    def of_a_passage(self, course: Course) -> None:
        root = FALSE if course.root is None else self._is_at(*course.root)
        if course.cycle is not None:
            self._add(course.cycle, FALSE, root, course.stop)
        if (opening := course.opening) is not None:
            self._add(opening, self._is_at(*opening.entry), root, course.stop)
            if course.root is not None and course.root[0] in opening.times:
                flows = [term for leads in (Leads.BACK, Leads.OUT) for term in course.flow(opening, leads)]
                region = course.case.region
                self._ones[annotations.written_out(write_sum(flows, region)), region.facts] = region

    def of_a_root(self, case: CaseContext, weights: list[Strand], surplus: Expr) -> None:
        """Long-run weights of a chain without phases, in a root at which the `surplus` is 0."""
        pieces = tuple((x.contains(case.n), write_sum(x.terms, x.inside(case))) for x in weights)
        solution = _Solution(pieces, FALSE, FALSE, None, annotations.written_out(surplus))
        self._solutions[solution, case.region.facts] = case.region

    def _is_at(self, phase: Phase, level: Polynomial) -> Expr:
        return every(self.chain.is_in(phase), tree.node("eq", tree.name(self.chain.index), level.expr))

    def _add(self, run: Occupation, entry: Expr, left_out: Expr, stop: Expr | None) -> None:
        case = run.case
        pieces = tuple(
            (
                every(self.chain.is_in(phase), strand.contains(case.n)),
                write_sum(strand.terms, strand.inside(case)),
            )
            for phase, strands in run.times.items()
            for strand in strands
        )
        self._solutions[_Solution(pieces, entry, left_out, stop), case.region.facts] = case.region

    def succeeds(self) -> bool:
        def argument() -> bool:
            solves = (self._solves(solution, region) for (solution, _), region in self._solutions.items())
            return all(solves) and all(identical(region, x, ONE) for (x, _), region in self._ones.items())

        return is_shown(argument)

    def _solves(self, solution: _Solution, region: Region) -> bool:
        """The formula of a piece is put in only once the cases have been told apart, which is far quicker."""
        index = self.chain.index

        def x(state: State) -> Expr:
            result = ZERO
            for k, (where, _) in reversed(list(enumerate(solution.pieces))):
                if (test := _at(where, state)) != FALSE:
                    result = tree.choice(test, annotations.annotated(f"{_PIECE}{k}", state[index]), result)
            return result

        full = [annotations.written_out(value) for _, value in solution.pieces]
        brief = _with_letters([value for _, value in solution.pieces], index)

        def is_zero(region: Region, gap: Expr, values: list[Expr]) -> bool:
            def written_out(node: Expr) -> Expr:
                if not annotations.is_kind(node, _PIECE):
                    return node
                return substitute(values[int(node.name.removeprefix(_PIECE))], {index: node.args[0]})

            return identical(region, transform(gap, written_out), ZERO, quickly=values is brief)

        def vanishes(residual: Residual) -> bool:
            states, at = region.where(residual.within, whole=residual.free), residual.state
            if solution.stop is not None:
                goes_on = every(negated(_at(solution.stop, at)), signs(residual.leaving, states).positive)
                if not states.where(some(*(_at(where, at) for where, _ in solution.pieces))).implies(goes_on):
                    return False
                states = states.where(goes_on)
            states = states.where(negated(_at(solution.left_out, at)))
            gap = tree.sub(residual.value, tree.choice(_at(solution.entry, at), ONE, ZERO))
            if solution.surplus != ZERO:
                gap = tree.add(gap, tree.mul(solution.surplus, tree.sub(x(at), x({index: tree.sub(at[index], ONE)}))))
            return states.is_empty or all(
                any(
                    is_zero(leaf.region, leaf.value[0], values)
                    for values in ([full] if brief == full else [brief, full])
                )
                for leaf in split(states, [gap])
            )

        return all(map(vanishes, residuals_of(self.chain).of(x, self.chain.setting)))


def _with_letters(values: list[Expr], index: str) -> list[Expr]:
    """With a letter for each named constant, such as the flow F out of a phase's top. Most equations hold for any F."""
    letters: dict[Expr, Expr] = {}

    def lettered(node: Expr) -> Expr:
        if annotations.is_kind(node, annotations.NAMED) and annotations.written_out(node).names <= known:
            return letters.setdefault(node, tree.name(f"#constant{len(letters)}"))
        return node.with_args(map(lettered, node.args)) if node.args else node

    known = frozenset().union(*(annotations.written_out(value).names for value in values)) - {index}
    return [annotations.written_out(lettered(value)) for value in values]


def _at(condition: Expr, state: Mapping[str, Expr]) -> Expr:
    return specialise(substitute(condition, state), {})
