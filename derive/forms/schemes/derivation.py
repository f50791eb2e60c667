"""A measure as a recursive scheme for general sizes, held against the solver."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from derive import progress
from derive.algebra.polynomial import Polynomial
from derive.forms import second_opinion
from derive.forms.birth_death.records import NoGeneralForm
from derive.forms.equations.records import call
from derive.forms.schemes.check import compared, instances
from derive.forms.schemes.elimination import MEANINGS, OF_RESETS, Elimination, Passage
from derive.forms.schemes.phases import Layers, times
from derive.forms.schemes.records import GeneralRecursion, Rule, Sweep
from derive.forms.schemes.tail import Tail
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import FALSE, ONE, ZERO, Exact, Expr
from derive.logic.domain import Domain
from derive.model.definition import Definition
from derive.model.transforms import nonlinear_part

_AT_THE_TOP = "The chain may leave its lowest level for good. For a mean on the way, ask for laplace(MEASURE, s)."
_ROOTS = 4  # phases that are tried as the last


@progress.stage("deriving the recursive scheme")
def general_scheme(definition: Definition, measure: Expr | None, values: Mapping[str, Exact]) -> GeneralRecursion:
    """The scheme of an expanded measure, or for None of the long-run distribution, in what has no `values`.

    The state that is eliminated last must be one that all others lead to. That is chosen on small chains.
    """
    layers = Layers(definition, values)
    asked = None if measure is None else specialise(measure, values)
    tail = Tail(layers, _rewards(asked)) if layers.is_endless else None
    chains = instances(definition, values, tail.domain if tail else Domain())
    taken, best = set(layers.taken), None
    for last in _roots(layers) if asked is None or any(node.op == "mean" for node in asked.walk()) else [0]:
        layers.taken, layers.rates = set(taken), {}
        scheme = _Writer(layers, last, tail).scheme(asked)
        sizes, outside = compared(scheme, asked, chains)
        if best is None or len(sizes) > len(best.checked):
            notes = [second_opinion.note_on(sizes)]
            if layers.way < 0:
                notes.append(_AT_THE_TOP)
            if outside:
                notes.append(f"A divisor is 0 at some sizes, such as {outside[0]}.")
            best = replace(scheme, checked=sizes, notes=tuple(notes))
        if not outside:
            break
    if best is None or (chains and not best.checked):
        raise NoGeneralForm(
            "the recursion divides by 0: not all states lead to one at an end of the levels, or end the passage",
            "Use derive solve at fixed sizes" if tail else "Use --scheme at fixed sizes",
        )
    return best


def _rewards(measure: Expr | None) -> list[Expr]:
    """Those of the means in a measure of an endless chain."""
    nodes = [] if measure is None else list(measure.walk())
    for node in nodes:
        if node.op != "mean" and (node.op in tree.OPERATORS or node.op in tree.RANDOM_TIMES):
            raise NoGeneralForm(
                f"{node.op}(...) has no scheme for general sizes in an endless chain",
                "there is one for the distribution, and for mean, prob and flow; for others, set the sizes",
            )
    return [node.args[0] for node in nodes if node.op == "mean"]


def _roots(layers: Layers) -> Iterator[int]:
    """The phases that have a state in the lowest level; and then, with the levels turned over, in the highest."""
    options = {0: layers.indices[:1], -1: layers.indices[1:]} if layers.indices else dict(enumerate(layers.listed))
    for way in (1,) if layers.is_endless else (1, -1):
        layers.way = way
        lowest = layers.box.where(tree.node("eq", layers.n, layers.bottom))
        yield from [last for last, phase in options.items() if lowest.implies(layers.exists(phase))][:_ROOTS]


class _Writer:
    def __init__(self, layers: Layers, last: int, tail: Tail | None) -> None:
        self.layers, self.last, self.tail = layers, last, tail
        self.moments: list[str] = []  # the names of the tail's rows t
        self.eliminations: dict[Passage | None, Elimination] = {}
        self.sums: dict[Expr, Expr] = {}

    def _elimination(self, passage: Passage | None = None) -> Elimination:
        if passage not in self.eliminations:
            self.eliminations[passage] = Elimination(self.layers, self.last, passage, self.tail)
        return self.eliminations[passage]

    def _sum(self, reward: Expr) -> Expr:
        """That of a reward times the weights."""
        layers, w = self.layers, self._elimination()

        def term(phase: tuple[Expr, ...]) -> Expr:
            exists = layers.exists(phase)
            own = layers.region(phase).where(exists).simplify(layers.at(reward, phase))
            if own.op in tree.CONDITIONS:
                return tree.choice(own, w("w", phase), ZERO)
            product = times(own, w("w", phase))
            return product if layers.region(phase).has_value(own) else tree.choice(exists, product, ZERO)

        if self.tail is None:
            total = Expr("sum", (layers.total(term, layers.i), layers.low, layers.high), layers.level)
        else:
            below = Polynomial.of(tree.sub(layers.high, ONE)).expr
            body = ZERO if layers.high == layers.low else layers.total(term, layers.i)
            total = ZERO if body == ZERO else Expr("sum", (body, layers.low, below), layers.level)
            total = tree.add(total, layers.total(partial(self._beyond, self.tail, reward), layers.i))
        if total not in self.sums:
            self.sums[total] = tree.name(layers.fresh("Z" if reward == ONE else "X"))
        return self.sums[total]

    def _beyond(self, tail: Tail, reward: Expr, phase: tuple[Expr, ...]) -> Expr:
        """The sum over a phase of the tail."""
        differences = tail.differences(reward, phase)
        while len(self.moments) < len(differences):
            self.moments.append(self.layers.fresh(f"t_{len(self.moments)}"))
        return tree.add(*(times(x, tail.element(name, phase)) for x, name in zip(differences, self.moments)))

    def _moments(self, tail: Tail) -> Iterator[Rule]:
        def weight(phase: tuple[Expr, ...]) -> Expr:
            return substitute(self._elimination()("w", phase), {self.layers.level: tail.first})

        for k, name in enumerate(self.moments):
            yield from tail.moment(name, partial(tail.element, self.moments[k - 1]) if k else weight, k == 0)

    def _earned(self, passage: Passage) -> Expr:
        layers, name, terms = self.layers, self._elimination(passage).names["T"], []
        for start in layers.scope.starts:
            to_come = call(name, tuple(start.values[x] for x in (*layers.names, layers.level)))
            has_ended = layers.box.simplify(substitute(passage.end, start.values))
            terms.append(times(start.probability, tree.choice(has_ended, ZERO, to_come)))
        return tree.add(*terms)

    def _value(self, expr: Expr, bound: frozenset[str] = frozenset(), s: Expr | None = None) -> Expr:
        """In the long run, or at an exponential time with the rate `s`."""
        if expr.op in tree.OPERATORS and not expr.names.isdisjoint(bound):
            raise NoGeneralForm("a measure that depends on the index of a sum has no scheme for general sizes")
        if expr.op == "at" and expr.args[1].name == "exponential" and nonlinear_part(expr.args[0]) is None:
            return self._value(expr.args[0], bound, expr.args[1].args[0])
        if expr.op == "mean" and s is not None:
            return tree.mul(s, self._earned(Passage(expr.args[0], FALSE, s)))
        if expr.op == "mean":
            return tree.div(self._sum(expr.args[0]), self._sum(ONE))
        if expr.op == "time_to":
            return self._earned(Passage(ONE, expr.args[0]))
        if expr.op == "total" and (s is not None or expr.args[1] != FALSE):
            return self._earned(Passage(expr.args[0], expr.args[1], s or ZERO))
        if expr.op in tree.OPERATORS or expr.op in tree.RANDOM_TIMES:
            raise NoGeneralForm(
                f"{expr.op}(...) has no scheme for general sizes",
                "there is one for means, their Laplace transforms, time_to, and a total with an end",
            )
        bound = bound | {expr.name} if expr.op in tree.BINDING else bound
        value = expr.with_args(self._value(arg, bound, s) for arg in expr.args) if expr.measured else expr
        is_transform = value.op == "div" and expr.args[0].op == "at" and value.args[0].op == "mul"
        return tree.mul(*value.args[0].args[1:]) if is_transform and value.args[0].args[0] == value.args[1] else value

    def scheme(self, measure: Expr | None) -> GeneralRecursion:
        layers = self.layers
        if measure is None:
            state = tuple(map(tree.name, (*layers.names, layers.level)))
            result = tree.div(call(self._elimination().names["w"], state), self._sum(ONE))
        else:
            result = self._value(measure)
        eliminations = list(self.eliminations.values())
        domain = Domain.of(condition for own in eliminations for condition in own.conditions())
        tail = self.tail
        sums = [*(self._moments(tail) if tail else ()), *(Rule(name, total) for total, name in self.sums.items())]
        results = [result, *(rule.value for rule in sums), domain.expr]
        sweeps = _needed([sweep for own in eliminations for sweep in own.sweeps], results)
        if tail and measure is None:
            sweeps += tail.sweeps(self._elimination().names["w"])
        rules = [rule for sweep in sweeps for rule in sweep.rules]
        used = {node.name for rule in rules for node in rule.value.walk() if node.op == "call"}
        defined = {rule.head.name for rule in rules}
        meanings = MEANINGS | OF_RESETS if layers.resets else MEANINGS
        legend = [(x, meanings[letter]) for own in eliminations for letter, x in own.names.items() if x in defined]
        for k, name in enumerate(self.moments):
            factor = f", each times binomial({to_text(tail.height)}, {k})" if tail and k else ""
            legend.append((name, f"the sum of the weights from that level up{factor}"))
        premises = tail.domain if tail else Domain()
        return GeneralRecursion(
            layers.level,
            layers.names,
            layers.indices,
            tuple(rule for rule in layers.rates.values() if rule.head.name in used),
            tuple(sweeps),
            tuple(sums),
            result,
            tuple(legend),
            tuple(end for own in eliminations if (end := own.end if own.passage else self._root(own)) != FALSE),
            tree.every(*layers.scope.assume),
            premises & domain,
            tail.geometric if tail else None,
            premises,
        )

    def _root(self, elimination: Elimination) -> Expr:
        layers = self.layers
        pairs = zip((*layers.names, layers.level), (*elimination.root, layers.bottom))
        return tree.conjunction(*(tree.node("eq", tree.name(name), value) for name, value in pairs))


def _needed(sweeps: Sequence[Sweep], results: Sequence[Expr]) -> list[Sweep]:
    """Without the steps that no result uses, as g is for a chain without phases."""
    unused = [rule for sweep in sweeps for rule in sweep.rules]
    while calls := {node for expr in results for node in expr.walk() if node.op == "call"}:
        fresh = [rule for rule in unused if any(_may_give(rule, use) for use in calls)]
        unused = [rule for rule in unused if rule not in fresh]
        results = [expr for rule in fresh for expr in (rule.value, rule.condition)]
    kept = (replace(sweep, rules=tuple(x for x in sweep.rules if x not in unused)) for sweep in sweeps)
    return [sweep for sweep in kept if sweep.rules]


def _may_give(rule: Rule, use: Expr) -> bool:
    """False if they have other names, or a named phase in which they differ."""
    if rule.head.name != use.name:
        return False
    return not any(a.op == b.op == "label" and a != b for a, b in zip(rule.head.args, use.args))
