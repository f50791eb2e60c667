"""The stability condition and the rate matrix R of a tail whose rates have sizes in them, by `forms.levels`.

Neither depends on the levels below. So they are those of a stand-in without sizes: the same tail, over one level from
which each phase is entered. The sizes in the rates are its parameters, and so is each rate that is not rational.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from derive import limits
from derive.chain.moves import Point
from derive.chain.structure import levels_of
from derive.errors import Unstable
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.levels.formula import with_problem
from derive.forms.levels.writing import Writer
from derive.forms.schemes.phases import AT_FIXED_SIZES, Layers
from derive.language import tree
from derive.language.rewrite import constant, fresh_name, substitute
from derive.language.tree import FALSE, INF, ONE, ZERO, Expr
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Definition, Parameter, Transition, Variable

Rates = dict[tuple[Point, Point, int], Expr]  # from a phase to a phase, by a step of the level or a RESET
Result = TypeVar("Result")

RESET = -2
_STEPS, _TERMS = 20_000, 5_000  # allowed to a closed form
_LONGEST = 300  # nodes of all entries of R, or of a condition


@dataclass(frozen=True)
class ClosedMatrix:
    """The `entries` of R that are not 0, in the names of some `roots`."""

    entries: dict[tuple[Point, Point], Expr]
    roots: dict[str, Expr]
    domain: Domain


def stability(layers: Layers, phases: Sequence[Point], rates: Rates) -> Domain | None:
    """With the rates that it takes to be positive; None if it is out of reach, or long."""
    stand_in = _StandIn(layers, phases, rates)

    def work(writer: Writer) -> tuple[Domain, bool]:
        blocks = writer.problem.rates[FALSE].blocks
        return stand_in.domain(writer), any(block.is_closed and not block.period for block in blocks)

    if (found := stand_in.attempt(work)) is None:
        return None
    domain, comes_to_rest = found
    if comes_to_rest:
        raise NoGeneralForm(
            "the level comes to rest in some phases, so there are endlessly many closed classes",
            AT_FIXED_SIZES,
        )
    if any(condition.test == FALSE for condition in domain.only(Reason.STABILITY).conditions):
        raise Unstable(
            "no steady state if the high levels are reached: there the level does not fall faster than it rises"
        )
    return domain if domain.expr.size <= _LONGEST else None


def closed_matrix(layers: Layers, phases: Sequence[Point], rates: Rates) -> ClosedMatrix | None:
    """None if R has no closed form that is short."""
    stand_in = _StandIn(layers, phases, rates)

    def work(writer: Writer) -> ClosedMatrix | None:
        order = [phases[k] for (k,) in writer.problem.rates[FALSE].tail]
        rows = zip(order, writer.problem.tails[FALSE].rate_matrix())
        entries = {(i, j): writer.written(x, split=False)[0] for i, row in rows for j, x in zip(order, row) if x}
        roots = dict(writer.where(entries.values()))
        if sum(x.size for x in (*entries.values(), *roots.values())) > _LONGEST:
            return None
        names = {name: tree.name(layers.fresh(name)) for name in roots}
        return ClosedMatrix(
            {place: substitute(x, stand_in.meanings | names) for place, x in entries.items()},
            {names[name].name: substitute(x, stand_in.meanings) for name, x in roots.items()},
            stand_in.domain(writer),
        )

    return stand_in.attempt(work)


class _StandIn:
    """`meanings` has the rates that have become parameters."""

    def __init__(self, layers: Layers, phases: Sequence[Point], rates: Rates) -> None:
        self.layers, model, taken = layers, layers.dynamics.definition, set(layers.taken)
        names: dict[Expr, Expr] = {}
        for rate in rates.values():
            if rate not in names and not _is_rational(rate):
                names[rate] = tree.name(fresh_name("rate", taken))
                taken.add(names[rate].name)
        self.meanings = {name.name: rate for rate, name in names.items()}
        used = {name for rate in rates.values() for name in names.get(rate, rate).names}
        self.sizes = [name for name in model.sizes if name in used]
        parameters = {name: Parameter(name, Fraction(model.sizes[name].default or 1)) for name in self.sizes}
        parameters |= {name: x for name, x in model.parameters.items() if name in used}
        parameters |= {name: Parameter(name) for name in self.meanings}
        phase, n = fresh_name("phase", taken), layers.n
        moves = [(tree.node("eq", n, ZERO), k, ONE, ONE) for k in range(len(phases))]
        for (i, j, step), rate in rates.items():
            when = tree.conjunction(
                tree.node("gt", n, ZERO), tree.node("eq", tree.name(phase), tree.num(phases.index(i)))
            )
            level = ZERO if step == RESET else tree.add(n, tree.num(step))
            moves.append((when, phases.index(j), level, names.get(rate, rate)))
        transitions = [
            Transition(fresh_name(f"move{k}", taken), rate, ((phase, tree.num(j)), (n.name, level)), when)
            for k, (when, j, level, rate) in enumerate(moves)
        ]
        variables = {phase: Variable(phase, ZERO, tree.num(len(phases) - 1)), n.name: Variable(n.name, ZERO, INF)}
        self.definition = Definition(variables, {t.name: t for t in transitions}, parameters=parameters)

    def attempt(self, work: Callable[[Writer], Result]) -> Result | None:
        with limits.optional(terms=_TERMS), limits.step_budget(_STEPS, "the rate matrix"):
            return with_problem(levels_of(self.definition, {}), {}, (FALSE,), work)
        return None

    def domain(self, writer: Writer) -> Domain:
        positive = (*map(tree.name, self.sizes), *self.meanings.values())
        whole = writer.problem.domain().mapped(lambda test: substitute(writer.whole(test), self.meanings))
        rest = Domain.of(Condition(tree.node("gt", x, ZERO), Reason.POSITIVE_RATE) for x in positive)
        return whole.only(Reason.STABILITY) & (rest & whole.without(Reason.STABILITY)).within(self.layers.box)


def _is_rational(rate: Expr) -> bool:
    return all(
        node.op in ("name", "num", "add", "neg", "mul", "div")
        or (node.op == "pow" and isinstance(constant(node.args[1]), int))
        for node in rate.walk()
    )
