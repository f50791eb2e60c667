"""The supplementary-variable equations of a model with clocks (Cox, 1955), for general sizes.

In a state y, each clock c that is held has an elapsed time x_c, and P(y, x) is the density of the state with those
times. With h_c the hazard rate of c, and q(y) the rate of the other transitions out of y,

    sum of dP(y, x)/dx_c over the clocks that run = -(q(y) + sum of h_c(x_c) over them) P(y, x) + inflow.

A flow from y' has the rate of its transition, or h_c(x_c) times its probability. It is integrated over the times of
y' that do not carry over to y. If no clock that runs in y starts with it, it is part of that inflow. Otherwise it is
part of the boundary value P(y, x) at x_c = 0, for the first such clock c. Any other clock that starts with it gives a
factor dirac(x_c). A state without a clock has an ordinary balance equation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

from derive import limits, progress
from derive.chain import ranges
from derive.chain.conditions import Cube
from derive.chain.invariants import Reachable
from derive.chain.moves import Phase
from derive.errors import LimitError, OutOfTime
from derive.forms.equations.balance import gathered, groups
from derive.forms.equations.flows import Flow, Flows
from derive.forms.equations.records import Clock, Equation, EquationSystem, call, integral, of_times
from derive.forms.equations.supplementary_check import check_supplementary
from derive.forms.equations.timing import Piece, TimedDynamics, Timing
from derive.forms.equations.wording import Wording
from derive.language import tree
from derive.language.rewrite import fresh_name
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.model.definition import Definition
from derive.model.scope import scope_of

_LETTERS = "xyuvwr"


@dataclass(frozen=True)
class _Term(Flow):
    piece: Piece | None = None  # None for a flow out


@dataclass(frozen=True)
class _Mode:
    """The states of a phase in which the same clocks are held, and the same run."""

    phase: Phase
    held: frozenset[str]
    running: frozenset[str]
    cubes: Sequence[Cube]


@progress.stage("deriving the supplementary-variable equations")
def supplementary_equations(
    definition: Definition, values: Mapping[str, Exact] | None = None, compact: bool = False
) -> EquationSystem:
    """The equations in the sizes and parameters that have no `values`. `compact` is as for the balance equations."""
    deadline, values = limits.Deadline("the equations"), values or {}
    writer = _Writer(definition, values, compact, deadline)
    found = [equation for mode in writer.modes for equation in writer.equations(mode)]
    found.sort(key=lambda equation: bool(equation.boundary))
    wording, dynamics = writer.wording, writer.dynamics
    total, states = writer.normalisation(), wording.states()
    initial = wording.starts()
    rates = wording.rates(writer.flows.rates.functions, (equation.balance for equation in found))
    counts = tuple(dict.fromkeys(law for t in scope_of(definition).transitions.values() for _, law in t.draw))
    system = EquationSystem(
        states, rates, tuple(found), initial, clocks=tuple(writer.clocks.values()), counts=counts, total=total
    )
    checked = check_supplementary(system, definition, values, dynamics.samples, deadline)
    return replace(system, checked=checked, notes=checked.notes)


class _Writer:
    def __init__(
        self, definition: Definition, values: Mapping[str, Exact], compact: bool, deadline: limits.Deadline
    ) -> None:
        self.compact, self.timing = compact, Timing(definition, values)
        self.dynamics = dynamics = TimedDynamics(self.timing, values, deadline)
        dynamics.taken.update(scope_of(definition).roles)
        reachable = Reachable(dynamics)
        self.flows, self.wording = Flows(reachable), Wording(reachable)
        written = self.flows.rates.written
        for firing, rate in written.items():
            piece = self.timing.pieces[firing.transition.name]
            if piece.enters:
                written[firing] = tree.mul(rate, *(call(law, (tree.name(k),)) for k, law in piece.transition.draw))
        self.modes = []
        for phase, parts in reachable.parts.items():
            for held, running, condition in self.timing.modes():
                test = dynamics.in_phase(phase, condition)
                if test != FALSE and (cubes := [cube for x in parts for cube in dynamics.space.cubes(x, test)]):
                    self.modes.append(_Mode(phase, held, running, cubes))
        self.clocks = self._named_clocks()
        self._terms: dict[Phase, list[_Term]] = {}

    def _named_clocks(self) -> dict[str, Clock]:
        """Clocks that are never held together share a letter for their elapsed times."""
        taken, clocks = self.dynamics.taken, dict[str, Clock]()
        letters = [x for x in _LETTERS if x not in taken] + [fresh_name(f"x{k}", taken) for k in range(1, 7)]
        for name in self.timing.clocks:
            beside = {other for mode in self.modes if name in mode.held for other in mode.held}
            used = {clocks[other].time for other in beside & clocks.keys()}
            clocks[name] = Clock(name, next(x for x in letters if x not in used), fresh_name(f"h_{name}", taken))
        return clocks

    def _times(self, held: frozenset[str]) -> list[Expr]:
        return [tree.name(clock.time) for name, clock in self.clocks.items() if name in held]

    def _terms_of(self, phase: Phase) -> list[_Term]:
        def term(flow: Flow, piece: Piece | None) -> _Term:
            return _Term(**{item.name: getattr(flow, item.name) for item in fields(flow)}, piece=piece)

        if phase not in self._terms:
            pieces = self.timing.pieces.items()
            out = [term(x, None) for name, p in pieces if p.leaves for x in self.flows.outflows(phase, name)]
            into = [term(x, p) for name, p in pieces if p.enters for x in self.flows.inflows(phase, name)]
            self._terms[phase] = out + into
        return self._terms[phase]

    def _boundary(self, mode: _Mode, term: _Term) -> str:
        """The clock to whose boundary condition a term belongs, or ""."""
        starting = term.piece.fresh(mode.held) & mode.running if term.piece else frozenset()
        return next((name for name in self.clocks if name in starting), "")

    def equations(self, mode: _Mode) -> Iterator[Equation]:
        for boundary in ("", *(name for name in self.clocks if name in mode.running)):
            terms = [term for term in self._terms_of(mode.phase) if self._boundary(mode, term) == boundary]
            for cell in groups(self.dynamics, mode.cubes, terms, self.compact):
                equation = self._equation(mode, boundary, cell.cube, cell.form)
                is_empty = not boundary and (equation.leaving, equation.inflow) == (ZERO, ZERO)
                if equation.condition != FALSE and not is_empty:
                    yield equation

    def _equation(self, mode: _Mode, boundary: str, cube: Cube, terms: Sequence[Flow]) -> Equation:
        dynamics, wording = self.dynamics, self.wording
        values, rest = ranges.pinned(dynamics.space, cube, dynamics.free)
        region = dynamics.space.within(rest)
        leaving: list[Expr] = []
        inflow: dict[Expr, list[Expr]] = {}
        for term in (term.at(values) for term in terms):
            assert isinstance(term, _Term)
            if not dynamics.space.implies(rest, term.vanishing):
                source = ONE if term.piece is None else self._source(mode, boundary, term, term.piece)
                rate, factor = term.written(region, dynamics.free, source)
                (leaving if term.piece is None else inflow.setdefault(factor, [])).append(rate)
        products = (tree.mul(rate, factor) for factor, rates in inflow.items() if (rate := gathered(rates)) != ZERO)
        running = [clock for name, clock in self.clocks.items() if name in mode.running and not boundary]
        times = [
            ZERO if name == boundary else tree.name(c.time) for name, c in self.clocks.items() if name in mode.held
        ]
        return Equation(
            wording(of_times("P", dynamics.point(mode.phase, values), times)),
            tree.add(wording(gathered(leaving)), *(clock.rate for clock in running)),
            wording(tree.add(*products)),
            wording.condition(rest),
            tuple(clock.time for clock in running),
            boundary,
        )

    def _source(self, mode: _Mode, boundary: str, term: _Term, piece: Piece) -> Expr:
        """What a flow's rate or probability is multiplied by."""
        assert term.phase is not None
        fresh = piece.fresh(mode.held)
        source = of_times("P", self.dynamics.point(term.phase, dict(term.other)), self._times(piece.held))
        if piece.ending:
            source = tree.mul(self.clocks[piece.ending].rate, source)
        for time in reversed(self._times(piece.held - (mode.held - fresh))):
            source = integral(source, time)
        return tree.mul(*(tree.node("dirac", time) for time in self._times(fresh - {boundary})), source)

    def normalisation(self) -> Expr | None:
        """The sum over all states that is 1; None if its ranges cannot be written."""
        dynamics, terms = self.dynamics, []
        other = tuple((name, tree.name(name)) for name in dynamics.free)
        for mode in self.modes:
            for cube in mode.cubes:
                try:
                    flows = self.flows.over_states(Flow(ONE, phase=mode.phase, other=other), cube)
                except OutOfTime:
                    raise
                except LimitError:
                    return None
                for flow in flows:
                    mass = of_times("P", dynamics.point(mode.phase, dict(flow.other)), self._times(mode.held))
                    for time in reversed(self._times(mode.held)):
                        mass = integral(mass, time)
                    terms.append(tree.mul(*flow.written(dynamics.space.region, dynamics.free, mass)))
        return self.wording(tree.add(*terms))
