"""The sizes and parameters at which a general form is checked.

Each case is tried at its least sizes and at larger ones, with seeded parameters, and with parameters that make each
geometric sum singular. Then come the places where derivations go wrong, which are chosen without regard to the cases:
lopsided sizes, parameters many orders apart, a rate of the model that is 0, and both sides of each condition of the
domain.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from derive.algebra.hypergeometric import HyperTerm
from derive.chain.sizes import SizeSpace
from derive.errors import InputError
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import Derivation
from derive.language import tree
from derive.language.balls import exact_value
from derive.language.rewrite import specialise, substitute
from derive.language.tree import ZERO, Expr
from derive.logic import Region
from derive.model import settings
from derive.model.definition import Definition, Size, Variable
from derive.model.scope import scope_of

SPREADS = ((0, 0), (1, 2), (2, 4))  # how far above their least values the sizes of a case are tried
ENTRIES = 40  # of a list parameter
TERMS = (24, 48, 96)  # of an endless sum in a formula, until its value settles
_LOPSIDED, _FAR_APART = 12, Fraction(10**4)
_MOST_PROBES, _ATTEMPTS = 4, 24  # of each kind; and to find values that a region admits

Point = dict[str, Fraction]  # the sizes and parameters that are free


def all_hold(conditions: Sequence[Expr], point: Mapping[str, Fraction | int]) -> bool:
    try:
        return all(exact_value(condition, point) for condition in conditions)
    except InputError:
        return False


class Probes:
    """The points to try."""

    def __init__(self, chain: BirthDeath, derivation: Derivation) -> None:
        self.chain, self.derivation, self.seeded = chain, derivation, random.Random(0)
        definition, known = chain.definition, chain.setting.exprs
        self.parameters = [
            key
            for name, parameter in definition.parameters.items()
            if name not in known and f"{name}[]" not in known
            for key in ([tree.element(name, k) for k in range(1, ENTRIES)] if parameter.is_list else [name])
            if key not in known
        ]
        free = [name for name in definition.sizes if name not in known]
        free += sorted(chain.region.whole - {chain.index, *definition.sizes})
        # The sampler sees the free sizes and the bound indices as the sizes of a model with nothing else in it.
        only = {chain.index: Variable(chain.index, ZERO, ZERO)}
        self._sizes_alone = Definition(only, {}, {name: Size(name, 0) for name in free}, {})

    def _space(self, region: Region) -> SizeSpace:
        return SizeSpace(self._sizes_alone, {}, region.facts)

    def _sizes(self, space: SizeSpace, spread: tuple[int, int]) -> Point | None:
        draws = (space.draw(self.seeded, *spread) for _ in range(_ATTEMPTS))
        found = next((sizes for sizes in draws if sizes is not None), None)
        return None if found is None else {name: Fraction(size) for name, size in space.named(found).items()}

    def within(self, region: Region, spreads: Sequence[tuple[int, int]]) -> Iterator[Point]:
        """At each of some sizes, an ordinary point, and one for each equation between the parameters."""
        space, seen = self._space(region), []
        for sizes in (self._sizes(space, spread) for spread in spreads):
            if sizes is not None and sizes not in seen:
                seen.append(sizes)
                formulas = [self._case_at(formula, sizes) for formula in self.derivation.formulas.values()]
                tests = [node for expr in (*formulas, *region.facts) for node in expr.walk()]
                differences = self._usable([tree.sub(*test.args) for test in tests if test.op in ("eq", "ne")], sizes)
                for difference in (None, *differences):
                    yield from self._point(sizes, region, difference)

    def at_the_edges(self) -> Iterator[Point]:
        chain, region = self.chain, self.chain.region
        space = self._space(region)
        for lopsided in space.lopsided(_LOPSIDED, self.seeded)[:_MOST_PROBES]:
            yield from self._point({name: Fraction(size) for name, size in space.named(lopsided).items()}, region)
        if (sizes := self._sizes(space, SPREADS[-1])) is None or not self.parameters:
            return
        for ordinary in self._point(sizes, region):
            for scales in ((_FAR_APART, 1 / _FAR_APART), (1 / _FAR_APART, _FAR_APART)):
                point = ordinary | {name: ordinary[name] * scales[k % 2] for k, name in enumerate(self.parameters)}
                if all_hold(region.facts, point):
                    yield point
        rates = [chain.prepared(t.rate) for t in scope_of(chain.definition).transitions.values() if not t.each]
        near = [substitute(rate, {chain.index: (chain.start + k).expr}) for k in (1, 0) for rate in rates]
        for difference in self._usable(near, sizes):
            yield from self._point(sizes, region, difference)
        boundaries = [difference for domain in self.derivation.domains.values() for difference in domain.boundaries()]
        for difference in self._usable(boundaries, sizes):
            for factor in (Fraction(1, 3), Fraction(1), Fraction(3)):
                yield from self._point(sizes, region, difference, factor)

    @staticmethod
    def _case_at(formula: Expr, sizes: Point) -> Expr:
        while formula.op == "if" and formula.args[0].names <= sizes.keys():
            formula = formula.args[1 if all_hold([formula.args[0]], sizes) else 2]
        return formula

    def _usable(self, differences: Sequence[Expr], sizes: Point) -> list[Expr]:
        """The first few that a parameter may make 0."""
        names = {*sizes, *self.chain.definition.parameters}
        moving = (x for x in dict.fromkeys(differences) if x.names <= names and not x.names <= sizes.keys())
        return [x for x in moving if any(node.op == "neg" or node.value < 0 for node in x.walk())][:_MOST_PROBES]

    def _point(
        self, sizes: Point, region: Region, difference: Expr | None = None, factor: Fraction = Fraction(1)
    ) -> Iterator[Point]:
        """One in a region, if one is found. With a `difference`, one parameter is `factor` times what makes that 0."""
        fallback = None
        for attempt in range(_ATTEMPTS):
            point = {
                x: Fraction(self.seeded.randint(1, 29), self.seeded.choice((7, 11, 31, 97))) for x in self.parameters
            }
            for name in sorted(self.chain.definition.signed.intersection(point)):
                point[name] *= self.seeded.choice((1, -1))
            if attempt == _ATTEMPTS - 1:
                point |= {k: v for k, v in settings.default_values(self.chain.definition).items() if k in point and v}
            point |= sizes
            if difference is not None:
                root = self._root(difference, point)
                if root is None:
                    continue
                point[root[0]] = root[1] * factor
            if all_hold(region.facts, point):
                fallback = fallback or point
                if difference is not None or self._is_easy(point):
                    yield point
                    return
        if fallback is not None:
            yield fallback

    def _root(self, difference: Expr, point: Point) -> tuple[str, Fraction] | None:
        """A parameter, and a positive value of it that makes a difference 0."""
        for name in sorted(difference.names & set(self.parameters)):
            with suppress(InputError):
                alone = specialise(difference, {k: v for k, v in point.items() if k != name})
                for factor in HyperTerm.read(alone, self.chain.region).sides()[0].powers:
                    parts = [part.number for part in factor.coefficients(name) or []]
                    if len(parts) == 2 and parts[0] and parts[1] and parts[0] * parts[1] < 0:
                        return name, -Fraction(parts[0]) / parts[1]
        return None

    def _is_easy(self, point: Point) -> bool:
        """Whether a point is in the domains, and far enough from saturation for short cut-offs to settle."""
        chain = self.chain
        if any(domain.holds_at(point) is False for domain in self.derivation.domains.values()):
            return False
        if chain.high is not None:
            return True
        state = {**point, chain.index: exact_value(chain.start.expr, point) + TERMS[0]}
        orders = ((chain.birth, chain.death), (chain.death, chain.birth))
        return any(all_hold([tree.node("le", tree.mul(tree.num(3), slow), fast)], state) for slow, fast in orders)
