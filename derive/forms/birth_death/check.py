"""General forms against the exact solve of the explored chain, which shares no reasoning with them.

Each case is tried at its smallest sizes and at a few larger ones, with seeded parameters, and with parameters
that make each geometric sum singular. A range without an end is cut off where little probability is left.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from flint import arb, fmpq

from derive import limits
from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, InputError, LimitError
from derive.forms.birth_death.rates import BirthDeath
from derive.forms.birth_death.records import Derivation, NoGeneralForm
from derive.forms.birth_death.terms import Term
from derive.language import exact, tree
from derive.language.balls import Balls, Imprecise, exact_value, rational, working_precision
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.rewrite import specialise, substitute, transform
from derive.language.tree import BINDERS, INF, Expr
from derive.logic import Region
from derive.model import settings
from derive.model.definition import Definition
from derive.solve import precise
from derive.solve.arithmetics import NotExact

_SPREADS = (0, 2, 4)  # how far above their least values the sizes of a case are tried
_FEW_CASES, _MOST_STATES, _ENTRIES = 20, 400, 40
_CUTS = (40, 60)  # states past the start at which an endless range is cut off
_DIGITS, _CUT_TOLERANCE = 30, 1e-9

Point = dict[str, Fraction]


def checked_sizes(
    line: BirthDeath,
    measures: Mapping[str, Expr],
    result: Derivation,
    regions: Sequence[Region],
    deadline: limits.Deadline,
) -> tuple[dict[str, int], ...]:
    """The sizes at which all formulas were compared. Raises NoGeneralForm if one is not right."""
    seeded = random.Random(0)
    definition, known = line.definition, line.setting.exprs
    free = [name for name in definition.sizes if name not in known]
    extra = sorted(line.region.whole - {line.index, *definition.sizes})
    checked: list[dict[str, int]] = []
    faults: list[InputError] = []
    spreads = _SPREADS if (free or extra) and len(regions) <= _FEW_CASES else _SPREADS[1:2]
    for region in regions:
        for spread in spreads:
            sizes = _sizes(region, [*free, *extra], seeded, spread)
            for point in _points(line, result, region, sizes, seeded) if sizes is not None else ():
                deadline.check()
                try:
                    if _compare(line, measures, result, point, extra) and sizes not in checked and sizes is not None:
                        checked.append(sizes)
                except InputError as fault:
                    faults.append(fault)
    if faults and not checked:
        raise faults[0]
    return tuple(checked)


def _sizes(region: Region, names: Sequence[str], seeded: random.Random, spread: int) -> dict[str, int] | None:
    """Small whole values that satisfy a region: the least, or up to `spread` more."""
    budget = iter(range(300))

    def search(region: Region, position: int) -> dict[str, int] | None:
        if position == len(names):
            return {}
        name, skip = names[position], seeded.randint(spread // 2, spread)
        least = next(
            (k for k in (0, *(2**e for e in range(9))) if region.allows(tree.node("le", tree.name(name), tree.num(k)))),
            None,
        )
        values = [] if least is None else [*range(least // 2, least + 12), -1, -2, -3]
        options = (region.where(tree.node("eq", tree.name(name), tree.num(k))) for k in values)
        allowed = []
        for value, option in zip(values, options):
            if not option.is_empty:
                allowed.append((value, option))
                if len(allowed) > skip + 1:
                    break
        for value, option in allowed[skip:] + allowed[:skip][::-1]:
            if next(budget, None) is not None and (rest := search(option, position + 1)) is not None:
                return {name: value, **rest}
        return None

    return search(region, 0)


def _holds(conditions: Sequence[Expr], point: Mapping[str, Fraction | int]) -> bool:
    try:
        return all(exact_value(condition, point) for condition in conditions)
    except DeriveError:
        return False


def _taken(formula: Expr, sizes: Mapping[str, int]) -> Expr:
    """The case of a formula that these sizes are in."""
    while formula.op == "if" and formula.args[0].names <= sizes.keys():
        formula = formula.args[1 if _holds([formula.args[0]], sizes) else 2]
    return formula


def _points(
    line: BirthDeath, result: Derivation, region: Region, sizes: Mapping[str, int], seeded: random.Random
) -> Iterator[Point]:
    """Values for all that is free: ordinary ones, and then one for each equation between parameters."""
    definition, known = line.definition, line.setting.exprs
    names = [
        key
        for name, parameter in definition.parameters.items()
        if name not in known and f"{name}[]" not in known
        for key in ([tree.element(name, k) for k in range(1, _ENTRIES)] if parameter.is_list else [name])
        if key not in known
    ]
    conditions = [*region.facts, *(p for p in result.provisos if line.index not in p.names)]
    equations = [
        node
        for expr in (*(_taken(formula, sizes) for formula in result.formulas.values()), *region.facts)
        for node in expr.walk()
        if node.op in ("eq", "ne") and node.names <= {*sizes, *definition.parameters} and not node.names <= sizes.keys()
    ]
    for equation in [None, *list(dict.fromkeys(equations))[:4]]:
        for attempt in range(24):
            point = {name: Fraction(seeded.randint(1, 29), seeded.choice((7, 11, 31, 97))) for name in names}
            if attempt == 23:
                point.update((k, v) for k, v in settings.default_values(definition).items() if k in point and v)
            point.update((name, Fraction(size)) for name, size in sizes.items())
            is_admitted = (equation is None or _solved(equation, point, names, region)) and _holds(conditions, point)
            if is_admitted and (line.high is not None or _is_light(line, point)):
                yield point
                break


def _solved(equation: Expr, point: Point, names: Sequence[str], region: Region) -> bool:
    """Change one parameter, to a positive value, so that the two sides of a comparison are equal."""
    for name in sorted(equation.names & set(names)):
        try:
            gap = specialise(tree.sub(*equation.args), {k: v for k, v in point.items() if k != name})
            parts = [part.number for part in Term.read(gap, region).sides()[0].expanded().coefficients(name) or []]
        except DeriveError:
            continue
        if len(parts) == 2 and parts[0] and parts[1] and parts[0] * parts[1] < 0:
            point[name] = -Fraction(parts[0]) / parts[1]
            return True
    return False


def _is_light(line: BirthDeath, point: Point) -> bool:
    """Whether births are well below deaths where an endless range will be cut off."""
    start = int(exact_value(line.start.expr, point))
    test = tree.node("le", tree.mul(tree.num(3), line.birth), line.death)
    return all(_holds([test], {**point, line.index: start + cut}) for cut in (_CUTS[0] // 2, *_CUTS))


def _cut_off(definition: Definition, index: str, last: int) -> Definition:
    transitions = {
        name: replace(t, when=tree.conjunction(t.when, tree.node("le", dict(t.to)[index], tree.num(last))))
        if index in dict(t.to)
        else t
        for name, t in definition.transitions.items()
    }
    variable = replace(definition.variables[index], high=tree.num(last))
    return replace(definition, variables={**definition.variables, index: variable}, transitions=transitions)


def _compare(
    line: BirthDeath, measures: Mapping[str, Expr], result: Derivation, point: Point, extra: Sequence[str]
) -> bool:
    """Whether there was anything to compare at this point."""
    definition = line.definition
    try:
        values = {key: Fraction(exact_value(expr, point)) for key, expr in line.setting.exprs.items()} | point
    except exact.Irrational:
        return False
    for name, parameter in definition.parameters.items():
        if parameter.is_list and name in values:
            values.update(dict.fromkeys((tree.element(name, k) for k in range(1, _ENTRIES)), values.pop(name)))
    sizes = {name: int(values.pop(name)) for name in definition.sizes}
    if any(value < 0 for key, value in values.items() if key not in extra):
        return False
    indices = {name: tree.num(values.pop(name)) for name in extra}
    wanted = {name: (substitute(expr, indices), result.formulas[name]) for name, expr in measures.items()}
    start = int(exact_value(line.start.expr, point))
    for name in result.formulas.keys() - measures.keys():  # the distribution
        for state in range(start - 1, start + 8):
            one = tree.node("mean", tree.node("eq", tree.name(line.index), tree.num(state)))
            wanted[f"{name} at {state}"] = one, substitute(result.formulas[name], {line.index: tree.num(state)})
    models = [definition] if line.high is not None else [_cut_off(definition, line.index, start + cut) for cut in _CUTS]
    try:
        with limits.with_limits(states=_MOST_STATES):
            chains = [MarkovChain(model, sizes) for model in models]
        asked = {name: pair[0] for name, pair in wanted.items()}
        solved = [precise.solve(chains[0], values, asked, None)] if len(chains) == 1 else []
        if not solved or any(isinstance(number, NotExact) for number in solved[0].measures.values()):
            solved = [precise.solve(chain, values, asked, _DIGITS) for chain in chains]
    except LimitError:
        return False
    compared = False
    for name, (_, formula) in wanted.items():
        numbers = [found.measures[name] for found in solved]
        truths = [number.value for number in numbers if not isinstance(number, DeriveError)]
        tolerance = 10.0 ** (3 - _DIGITS) if len(chains) == 1 else _CUT_TOLERANCE
        with working_precision(4 * _DIGITS + 200):
            if len(truths) < len(numbers) or not _agree(_rough(truths[0]), truths[-1], tolerance / 100):
                continue
            try:
                value = Evaluator(point, Balls())(formula if line.high is not None else _finite(formula))
            except Imprecise:
                continue
            except DeriveError:
                if any(line.index in proviso.names for proviso in result.provisos) and not _granted(
                    line, result, point, chains[0]
                ):
                    continue
                value = None
            if value is not None and is_exact(value):
                value = rational(value) if len(chains) == 1 else arb(rational(value))
            if value is None or not _agree(truths[-1], value, tolerance):
                where = settings.describe({k: v for k, v in point.items() if k in formula.names or k in sizes})
                what = "has no value" if value is None else "differs from the exact solve"
                raise NoGeneralForm(
                    f"the general form of {name} {what} at {where or 'these values'}, so it is withheld"
                )
        compared = True
    return compared


def _granted(line: BirthDeath, result: Derivation, point: Point, chain: MarkovChain) -> bool:
    """Whether the provisos hold; where they turn on the parameters, a seeded point may break them by chance."""
    position = list(line.definition.variables).index(line.index)
    parametric = [proviso for proviso in result.provisos if not proviso.names <= line.region.whole]
    return all(_holds(parametric, {**point, line.index: state[position]}) for state in chain.states)


@lru_cache(maxsize=16)
def _finite(formula: Expr) -> Expr:
    def rule(expr: Expr) -> Expr:
        if expr.op in BINDERS and expr.args[2] == INF:
            return expr.with_args((*expr.args[:2], (Polynomial.of(expr.args[1]) + _CUTS[-1]).expr))
        return expr

    return transform(formula, rule)


def _rough(value: Value) -> Value:
    return arb(value) if isinstance(value, fmpq) else value


def _agree(a: Value, b: Value, tolerance: float) -> bool:
    """Exactly, if both are rational."""
    if isinstance(a, fmpq) and isinstance(b, fmpq):
        return bool(a == b)
    if isinstance(a, float) or isinstance(b, float):
        return isinstance(a, float) and isinstance(b, float) and math.isinf(a) and a == b
    return not abs(arb(a) - arb(b)) > tolerance * abs(arb(a)) + tolerance**2
