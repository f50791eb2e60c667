"""A random model, and what is needed to make claims about it."""

import re
from dataclasses import dataclass, field
from fractions import Fraction

DEFAULTS = {"K": 3, "c": 2, "lambda": 1, "mu": 2, "theta": 3, "p": Fraction(1, 2)}


@dataclass(frozen=True)
class Claim:
    """`keys` are those of a claims file. A claim that is not a theorem may be true or false: the oracle decides.

    Each of the `hints` has some sizes or parameters at which the claim was made to fail. `free` has the range of each
    state variable that the claim leaves free. An empty claim is about no point at all, and must stay undecided.
    """

    keys: dict
    is_theorem: bool = False
    is_empty: bool = False
    hints: tuple = ()
    free: dict = field(default_factory=dict)


def theorem(formula, **keys):
    return Claim({"formula": formula, **keys}, is_theorem=True)


def guess(formula, **keys):
    return Claim({"formula": formula, **keys})


@dataclass(frozen=True)
class Move:
    """A transition that adds a constant to some variables. Where no claims are made, a text may give a new value."""

    when: str
    jump: dict
    rate: str


@dataclass
class Draft:
    """All rates are of degree 1 in lambda, mu and theta together; p is a probability. Ranges start at 0.

    Attributes:
        ends: the last value of each variable.
        rewards, conditions: functions of the state for claims to use. No reward is negative.
        claims: those that only this family can make.
    """

    ends: dict
    start: dict
    moves: dict
    assume: list
    rewards: list
    conditions: list
    claims: list = field(default_factory=list)
    sizes: tuple = ()
    is_birth_death: bool = False
    has_product_form: bool = False  # so long-run measures have formulas for general sizes
    has_ordered_phases: bool = False  # or resets; so it has formulas for general sizes too
    is_never_stable: bool = False
    starts: list = field(default_factory=list)  # an initial distribution, in place of `start`
    is_for_values: bool = False  # whether only values are asked, and more of them
    times: tuple = ()  # at which those values are asked, in place of the long run
    has_formulas: bool = False  # whether, beside those values, a formula is asked for and then claimed
    is_as_if_large: bool = False  # whether only balls are asked for, by the methods for large chains

    @property
    def is_endless(self):
        return "inf" in self.ends.values()

    @property
    def parameters(self):
        words = {word for move in self.moves.values() for word in names_in(move.rate)}
        words.update(*(names_in(start["probability"]) for start in self.starts))
        return [name for name in ("lambda", "mu", "theta", "p") if name in words]

    @property
    def tables(self):
        """The model with rates alone, as keywords of `derive.Model`."""
        return {
            "assume": [*self.assume, "p <= 1"] if "p" in self.parameters else self.assume,
            "sizes": {name: DEFAULTS[name] for name in self.sizes},
            "parameters": {name: str(DEFAULTS[name]) for name in self.parameters},
            "state": {name: f"0..{end}" for name, end in self.ends.items()},
            "initial": self.starts or self.start,
            "transitions": {
                name: {"when": move.when, "to": {x: shifted(x, k) for x, k in move.jump.items()}, "rate": move.rate}
                for name, move in self.moves.items()
            },
        }

    @property
    def model_tables(self):
        """What derive is given. A family may write the same model in another way for it."""
        return self.tables

    @property
    def flows(self):
        """The transitions whose flows may be asked for."""
        return list(self.model_tables["transitions"])


def names_in(text):
    return set(re.findall(r"[A-Za-z_]\w*", text))


def shifted(name, step):
    if isinstance(step, str):
        return step
    return f"{name} {'+' if step > 0 else '-'} {abs(step)}" if step else name


def substituted(text, values):
    return re.sub(r"[A-Za-z_]\w*", lambda word: f"({values[word[0]]})" if word[0] in values else word[0], text)


def birth_death(birth, death, end, start, rewards, conditions):
    """A chain on 0..end, where `end` is K or inf. It has the size c, from 1, if its rates or its start use it."""
    has_c = "c" in names_in(f"{birth} {death} {start}")
    sizes = tuple(name for name, is_used in (("K", end == "K"), ("c", has_c)) if is_used)
    moves = {
        "up": Move("n < K" if end == "K" else "true", {"n": 1}, birth),
        "down": Move("n > 0", {"n": -1}, death),
    }
    assume = [" <= ".join(["1", *reversed(sizes)])] if sizes else []
    rewards, conditions = ([x for x in texts if has_c or "c" not in names_in(x)] for texts in (rewards, conditions))
    cut = f"({substituted(birth, {'n': 'i - 1'})})*P(i - 1) == ({substituted(death, {'n': 'i'})})*P(i)"
    claims = [theorem("flow(up) == flow(down)"), theorem(cut, each={"i": f"1..{end}"})]
    return Draft({"n": end}, {"n": start}, moves, assume, rewards, conditions, claims, sizes, is_birth_death=True)
