"""What a model is: sizes, parameters, state variables, transitions and measures, as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cached_property
from typing import Any

from derive.errors import located
from derive.language.parser import shown
from derive.language.tree import FALSE, ONE, TRUE, Expr


@dataclass(frozen=True)
class Size:
    """A whole number that shapes the state space."""

    name: str
    default: int | None = None
    latex: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Parameter:
    """A real, not negative unless it is `signed`; or a list of them (then `default` is a tuple)."""

    name: str
    default: Fraction | tuple[Fraction, ...] | None = None
    latex: str = ""
    doc: str = ""
    signed: bool = False

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)


@dataclass(frozen=True)
class Variable:
    """A state variable: the range `low..high` (`high` may be INF), or named values."""

    name: str
    low: Expr | None = None
    high: Expr | None = None
    labels: tuple[str, ...] = ()
    latex: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Transition:
    """In each state where `when` holds, a move at `rate`; one for each value of the indices in `each`.

    One that fires `after` the time of a law does so with a `probability`. Its `rate` is a node of the op `after`,
    to which no arithmetic gives a value, so that it cannot pass for a rate.
    """

    name: str
    rate: Expr
    to: tuple[tuple[str, Expr], ...] = ()
    when: Expr = TRUE
    each: tuple[tuple[str, Expr, Expr], ...] = ()  # (index, first, last), outermost first
    doc: str = ""
    commands: tuple[str, ...] = ()  # the PRISM commands that fire together in it
    after: str = ""
    probability: Expr = ONE
    restart: tuple[str, ...] = ()  # the laws whose times it draws anew
    draw: tuple[tuple[str, str], ...] = ()  # (index, the law of that count)


@dataclass(frozen=True)
class Law:
    """An entry of [laws]: the law of a time, which has a clock, or of a count.

    Attributes:
        law: a `law` node. A general law stays symbolic in formulas, and this is its default for numbers, if it has one.
        paused: the states in which the clock keeps its elapsed time though no transition `after` it is enabled.
        copies: the number of its clocks that run in a state.
        is_count: whether it is the law of a count. This is known once it is expanded.
    """

    name: str
    law: Expr | None
    is_general: bool = False
    paused: Expr = FALSE
    copies: Expr = ONE
    latex: str = ""
    doc: str = ""
    is_count: bool = False


@dataclass(frozen=True, eq=False)
class Start:
    """An entry of [[initial]]: the values of some variables, and the probability that the chain begins there."""

    values: Mapping[str, Expr]
    probability: Expr = ONE


@dataclass(frozen=True)
class Shorthand:
    """A named expression: an entry of [define] or of [measures]."""

    name: str
    expr: Expr
    latex: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Reward:
    """A PRISM reward structure: what a state earns by itself, and with the transitions out of it."""

    name: str
    state: Expr
    rate: Expr


@dataclass(frozen=True, eq=False)
class Prism:
    """What PRISM properties refer to, and what became of PRISM constants. Empty for other models."""

    native: bool = False  # whether the model is written in PRISM's language
    labels: Mapping[str, Expr] = field(default_factory=dict)
    rewards: tuple[Reward, ...] = ()
    booleans: frozenset[str] = frozenset()  # variables and constants that are 1 for true
    actions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the transitions of each
    derived: frozenset[str] = frozenset()  # constants that are shorthands
    borrowed: Mapping[str, Expr | None] = field(default_factory=dict)  # constants of properties, as declared
    fixed: Mapping[str, Fraction] = field(default_factory=dict)  # constants that were settled on reading
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Definition:
    """A model with its shorthands still in place; `derive.model.scope.scope_of` checks and expands it."""

    variables: Mapping[str, Variable]
    transitions: Mapping[str, Transition]
    sizes: Mapping[str, Size] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    defines: Mapping[str, Shorthand] = field(default_factory=dict)
    measures: Mapping[str, Shorthand] = field(default_factory=dict)
    initial: Mapping[str, Expr] = field(default_factory=dict)  # only what all starts share; read `Scope.starts`
    assume: tuple[Expr, ...] = ()
    name: str = "model"
    title: str = ""
    doc: str = ""
    citation: str = ""
    source: str = ""  # what messages call the file
    lines: Mapping[str, int] = field(default_factory=dict)  # dotted key -> its line in the file
    symbols: Mapping[str, Any] = field(default_factory=dict)  # the user's own SymPy symbols, by name
    prism: Prism = field(default_factory=Prism)
    laws: Mapping[str, Law] = field(default_factory=dict)
    starts: tuple[Start, ...] = ()  # those of an initial distribution
    notes: tuple[str, ...] = ()  # how its source was read
    tied: frozenset[str] = frozenset()  # names on either side of a setting that is an expression

    @cached_property
    def signed(self) -> frozenset[str]:
        """The parameters that may be negative or 0 where they are free."""
        return frozenset(name for name, parameter in self.parameters.items() if parameter.signed)

    @cached_property
    def positive(self) -> frozenset[str]:
        """The other parameters, which formulas and proofs take to be positive where they are free."""
        return frozenset(self.parameters) - self.signed

    def place(self, key: str) -> str:
        """How a message names a dotted key of this model."""
        known = key
        while known and known not in self.lines:
            known = known.rpartition(".")[0]
        source = f"{self.source}:{self.lines[known]}" if known else self.source
        return ": ".join(part for part in (source, shown(key)) if part)

    def at(self, key: str) -> Any:
        """A context in which errors are located at a dotted key."""
        return located(self.place(key))

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """What later stages have worked out for this model. It is not pickled."""
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Definition, tuple(getattr(self, item.name) for item in fields(self))
