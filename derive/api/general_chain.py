"""A birth-death model without an end, at fixed sizes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from derive.api.base import Settings
from derive.api.chain import Chain
from derive.api.solution import Solution
from derive.api.state import State
from derive.errors import InputError, LimitError
from derive.forms.birth_death.rates import birth_death_of
from derive.language.balls import exact_value
from derive.model import settings
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.birth_death import values as unbounded
from derive.solve.precise import DEFAULT_DIGITS, Results

if TYPE_CHECKING:
    from derive.api.general_formula import GeneralFormula


def _refuse(what: str) -> NoReturn:
    raise LimitError(
        f"{what} needs finitely many states, and this chain has no end to them; long-run values and passage times "
        "come from solve and formula. For the rest, give the range an end, such as 0..K with a guard"
    )


class UnboundedChain(Chain):
    """It has `sizes`, `initial`, `solve` and `formula`. Whatever needs a list of the states says so."""

    def __init__(self, definition: Definition, sizes: Mapping[str, int]) -> None:
        self._definition = definition
        self._sizes = settings.complete_sizes(definition, sizes)

    @property
    def _chain(self) -> Any:  # type: ignore[override]
        _refuse("this")

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self._sizes)

    @property
    def initial(self) -> State:
        return self._state({})

    def _state(self, moved: Mapping[str, int]) -> State:
        starts = scope_of(self._definition).initial.items()
        return State({**{k: x.name if x.op == "label" else exact_value(x, self._sizes) for k, x in starts}, **moved})

    def solve(
        self,
        parameters: Settings | None = None,
        measures: Any = None,
        *,
        digits: int | None = None,
        exact: bool = False,
        time: Any = None,
        distribution: bool = False,
        method: str | None = None,
        level: str | None = None,
        step: Any = None,
    ) -> Any:
        """A `Solution`, as for a finite chain. Its distribution lists the states that have all but 1e-6 of it."""
        if exact and digits is not None:
            raise InputError("ask for digits or for exact values, not for both")
        if time is not None:
            _refuse("a value at a time")
        if method not in (None, "elimination") or level is not None or step is not None:
            _refuse("a choice of method")
        definition, sizes = self._definition, self._sizes
        values = settings.complete_values(definition, sizes, self._given(parameters))
        wanted = None if exact else DEFAULT_DIGITS if digits is None else digits
        states: list[State] = []

        def run(asked: Any, whole: bool) -> Results:
            selected = {} if asked == () and whole else scope_of(definition).select(asked)
            results = unbounded.solve(definition, sizes, values, selected, wanted)
            errors = [x for x in results.measures.values() if isinstance(x, unbounded.Unstable)]
            if errors and len(errors) == len(selected):
                raise errors[0]
            if whole:
                found, note = unbounded.distribution(definition, sizes, values, wanted)
                index = birth_death_of(definition, sizes).index
                states[:] = [self._state({index: n}) for n in found]
                results.distribution, results.notes = list(found.values()), [note] * bool(note)
            return results

        return _EndlessSolution(run(measures or None, distribution), None, None, lambda: states, run)

    def formula(self, measure: Any, parameters: Settings | None = None, **form: Any) -> "GeneralFormula":  # type: ignore[override]
        """The closed form in the parameters that are not given; its `stability` says where it holds."""
        from derive.api.general_formula import general_formula

        for name in parameters or ():
            if getattr(name, "name", name) in self._sizes:
                self._given({name: 0})
        if asked := [name for name, value in form.items() if value and name != "rational"]:
            _refuse(asked[0])
        return general_formula(self._definition, measure, {**self._sizes, **(parameters or {})})

    def __repr__(self) -> str:
        sizes = "".join(f", {name}={value}" for name, value in self._sizes.items())
        return f"<Chain {self._definition.name}{sizes}: infinitely many states>"

    def _repr_markdown_(self) -> None:
        return None


class _EndlessSolution(Solution):
    @property
    def distribution(self) -> dict[State, Any]:
        self._distribution()  # which finds the states to list
        return super().distribution
