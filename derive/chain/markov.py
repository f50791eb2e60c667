"""A model at fixed sizes, with its parameters left symbolic."""

from collections.abc import Mapping, Sequence, Set
from copy import copy
from functools import partial
from typing import Any

from derive.chain.compiled import CompiledForm, Key, Tabulating, key_function
from derive.chain.explore import Exploration, Graph, OutOfRange, State, Stopped, explore
from derive.chain.linear import LinearTerms
from derive.chain.space import StateSpace
from derive.errors import DeriveError, InputError, UndefinedError, excerpt
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import ONE, Exact, Expr
from derive.model.definition import Definition
from derive.model.starts import SeveralStarts
from derive.model.warnings import warnings

# A function of the state: for each atom in the parameters, its coefficient in each state where that is not 0.
Reward = dict[Expr, dict[int, Exact]]

UNIT = -1  # the id of the rate 1, which solvers put last in their list of rates


class MarkovChain(StateSpace):
    """The reachable states, in the order of their variables, and the firings between them.

    Firing e leads from `sources[e]` to `targets[e]` at `rates[rate_ids[e]]`. Two firings may join the same
    states, and a firing may leave the state as it is. `owners[r]` is the transition that rate r belongs to.

    The chain begins in the state i with the probability `shares[i]`, which is `rates[starts[i]]`. These come after the
    rates of the firings, and are evaluated and checked as those are. A single start has the id UNIT.
    """

    def __init__(self, definition: Definition, sizes: Mapping[str, int] | None = None) -> None:
        super().__init__(definition, sizes)
        self.cache: dict[Any, Any] = {}  # what later stages have worked out for this chain
        domains = self.domains()
        shares = self.weighed_starts(domains)
        try:
            found = explore(definition, self.sizes, list(shares), domains, partial(self._explore_wide, domains))
        except Stopped as stop:
            raise self._failure(domains, *stop.args) from None
        self.states, starts, self.sources, self.targets, self.rate_ids, self.rates, self.owners = found
        self.shares = dict(zip(starts, shares.values()))
        self.starts: dict[int, int] = {}
        for state, share in self.shares.items():
            self.starts[state] = UNIT if len(shares) == 1 else len(self.rates)
            if len(shares) > 1:
                self.rates.append(((ONE, share.value),) if share.op == "num" else ((share, 1),))

    def _explore_wide(self, domains: list[Sequence[int]], exploration: Exploration) -> Graph | None:
        from derive.chain.wide import explore_wide

        return explore_wide(self.definition, self.sizes, domains, exploration)

    @property
    def initial(self) -> int:
        """The one start, for work that follows no more than one."""
        if len(self.starts) > 1:
            raise SeveralStarts
        return next(iter(self.starts))

    def restarted(self, shares: Mapping[int, Expr]) -> "MarkovChain":
        """The same states and firings, with another initial distribution."""
        other = self._with_the_same_states()
        other.shares = dict(shares)
        other.starts = {state: len(self.rates) + k for k, state in enumerate(shares)}
        other.rates = [*self.rates, *(((share, 1),) for share in shares.values())]
        return other

    def barred(self, states: Set[int]) -> "MarkovChain":
        """The same chain, in which a firing that would lead into one of `states` changes nothing."""
        other = self._with_the_same_states()
        other.targets = [i if j in states else j for i, j in zip(self.sources, self.targets)]
        return other

    def _with_the_same_states(self) -> "MarkovChain":
        other = copy(self)
        other.cache = {key: known for key, known in self.cache.items() if isinstance(key, tuple) and key[0] is Reward}
        return other

    def __len__(self) -> int:
        return len(self.states)

    def transition_of(self, rate: int) -> str:
        return list(self.definition.transitions)[self.owners[rate]]

    def rate_place(self, rate: int) -> str:
        """How a message names a rate: its transition, and a state in which it fires."""
        if rate >= len(self.owners):
            start = next(self.states[state] for state, own in self.starts.items() if own == rate)
            return f"{self.definition.place('initial')}: in the state {self.describe(start)}"
        state = self.states[self.sources[self.rate_ids.index(rate)]]
        place = self.definition.place(f"transitions.{self.transition_of(rate)}.rate")
        return f"{place}: in the state {self.describe(state)}"

    def warnings(self) -> list[str]:
        """What may be a slip in the model, though it is no error."""
        return warnings(self.definition, set(self.owners))

    def reward(self, expr: Expr) -> Reward:
        """An expanded expression in the state, the sizes and the parameters, state by state."""
        if (Reward, expr) in self.cache:
            known: Reward = self.cache[Reward, expr]
            return known
        compiled = self.definition.cache
        if (Reward, expr) not in compiled:
            form = CompiledForm(expr, frozenset(self.definition.parameters))
            compiled[Reward, expr] = (
                form,
                key_function(form, list(self.sizes), list(self.definition.variables)),
            )
        form, run = compiled[Reward, expr]
        keys: list[Key] = []
        if isinstance(self.states, Tabulating):
            keys = self.states.keys(form, self.sizes) or []
        reward: Reward = {}
        state = None
        try:
            if not keys:
                run(tuple(self.sizes.values()), self.states, keys)
            if form.depends:
                terms: dict[Key, LinearTerms] = {}
                for state, key in enumerate(keys):
                    for atom, coefficient in terms.get(key) or terms.setdefault(key, form.terms(key)):
                        reward.setdefault(atom, {})[state] = coefficient
            else:
                for atom, column in zip(form.atoms, zip(*keys)):
                    if any(column):
                        reward[atom] = {s: c for s, c in enumerate(column) if c}
        except (DeriveError, ZeroDivisionError) as error:
            where = self.describe(self.states[len(keys) if state is None else state])
            raise _located(f"{excerpt(to_text(expr))}: in the state {where}", error) from None
        self.cache[Reward, expr] = reward
        return reward

    def where(self, condition: Expr) -> frozenset[int]:
        """The states in which a condition on the sizes and the state holds."""
        return frozenset(self.reward(condition).get(tree.ONE, ()))

    def entries(self) -> dict[tuple[int, int], LinearTerms]:
        """The generator off its diagonal: the total rate from i to j."""
        total: dict[tuple[int, int], LinearTerms] = {}
        for i, j, rate in zip(self.sources, self.targets, self.rate_ids):
            if i != j:
                total[i, j] = merged(total[i, j], self.rates[rate]) if (i, j) in total else self.rates[rate]
        return {edge: terms for edge, terms in sorted(total.items()) if terms}

    def _failure(
        self, domains: list[Sequence[int]], state: State, transition: int, part: str, error: Exception
    ) -> Exception:
        key = f"transitions.{list(self.definition.transitions)[transition]}."
        if isinstance(error, OutOfRange):
            moves = zip(self.definition.variables, error.args[0], domains)
            name, value, domain = next(move for move in moves if move[1] not in move[2])
            part = f"to.{name}"
            error = InputError(f"the new value {self.outside(name, value, domain)}", "restrict it with 'when'")
        return _located(f"{self.definition.place(key + part)}: in the state {self.describe(state)}", error)


def _located(place: str, error: Exception) -> DeriveError:
    if isinstance(error, DeriveError):
        return error.at(place)
    return UndefinedError(f"{place}: division by zero")


def merged(*rates: LinearTerms) -> LinearTerms:
    """The sum of some rates."""
    total: dict[Expr, Exact] = {}
    for terms in rates:
        for atom, coefficient in terms:
            total[atom] = total.get(atom, 0) + coefficient
    return tuple(term for term in total.items() if term[1])


def rate_expr(terms: LinearTerms) -> Expr:
    """A rate as an expression in the parameters."""
    return specialise(tree.add(*(tree.mul(tree.num(c), atom) for atom, c in terms)), {})
