"""Claims that follow state by state, or from the balance of flows.

A claim that is linear in the probabilities says that the mean of some g is zero. That is so if g is zero in every
state. It is so in the long run if g = Qf for some f, as pi Q = 0. And d/dt mean(f) is mean(Qf) at every time.
A claim that is not linear is cleared of fractions and factorised; one linear factor that is zero will do.
"""

import itertools
from collections.abc import Iterator
from fractions import Fraction

from flint import fmpq_mat

from derive.algebra.polynomial import Polynomial
from derive.audit.linear import as_means, body, fraction_of, terms_of
from derive.audit.notation import coordinates, is_forward, is_probability, shown
from derive.audit.proofs.ground import Ground
from derive.errors import InputError
from derive.language import tree
from derive.language.balls import fraction, rational
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.tree import ONE, ZERO, Expr, conjuncts
from derive.logic import split
from derive.logic.breakpoints import is_linear
from derive.logic.pieces import tests
from derive.model.definition import Transition

_ROWS = 90  # states on which a potential is fitted, beyond its number of unknowns


def by_balance(ground: Ground, claim: Expr) -> list[str] | None:
    """The argument for one comparison: its name, and then its steps."""
    gap = as_means(ground.put(tree.sub(*claim.args)), ground.whole)
    if claim.op != "eq":
        return _by_sign(ground, claim.op, gap)
    if is_forward(gap):
        parts = terms_of(gap, {*ground.whole, *(node.name for node in gap.walk() if node.op == "sum")}) or []
        f, c = (body([term for term in parts if term.is_rate == is_rate]) for is_rate in (True, False))
        if parts and ground.vanishes(tree.add(c, ground.drift(f))):
            step = "In every state, its terms are those that the transitions give the rate of change."
            return ["It is the model's forward equation", step, *_states(ground)]
        return None
    above = fraction_of(gap)[0]
    if not above:
        return ["It follows from the definitions by algebra alone", "Written out, the two sides are the same."]
    for factor, _ in above.factors()[1]:
        linear, times = _untimed(factor.expr)
        terms = terms_of(linear, ground.whole) if len(times) <= 1 else None
        if terms is None:
            continue
        g = body(terms)
        potential = _potential(ground, claim, g)
        if potential == ZERO and ground.vanishes(g):
            step = f"The sides differ by a multiple of {_mean(g)}, and that function is 0 in every state."
            return ["It is true state by state", step, *_states(ground)]
        if potential not in (None, ZERO) and times == {None} and ground.vanishes(tree.sub(g, ground.drift(potential))):
            step = (
                f"In every state, the difference of the sides is a multiple of the rate of change of f = "
                f"{shown(potential)}. In the long run, the mean of that rate is 0."
            )
            return ["It follows from the balance equations", step, *_states(ground)]
    return None


def _mean(g: Expr) -> str:
    text = shown(g)
    return f"the mean of {text}" if len(text) < 200 else "the mean of one function"


def _states(ground: Ground) -> list[str]:
    """The step that leaves out the states that cannot occur."""
    invariant = shown(tree.conjunction(*ground.invariant))
    return [f"The initial state has {invariant}, and every transition keeps that."] * bool(ground.invariant)


def _untimed(expr: Expr) -> tuple[Expr, set[Expr | None]]:
    """Without its times, and those times; None is the long run."""
    times: set[Expr | None] = set()

    def visit(node: Expr, time: Expr | None) -> Expr:
        if node.op == "at":
            return visit(node.args[0], node.args[1])
        if node.op in tree.OPERATORS:
            times.add(time)
            return node
        return node.with_args(visit(arg, time) for arg in node.args) if node.measured else node

    return visit(expr, None), times


def _by_sign(ground: Ground, op: str, gap: Expr) -> list[str] | None:
    linear, times = _untimed(gap)
    terms = terms_of(linear, ground.whole) if len(times) <= 1 and op != "ne" else None
    if terms is None:
        return None
    leaves = split(ground.box.where(*ground.invariant), [ground.put(body(terms))])
    if all(leaf.region.implies(tree.node(op, leaf.value[0], ZERO)) for leaf in leaves):
        return [
            "It is true state by state",
            "The inequality holds in every state, and so for the means.",
            *_states(ground),
        ]
    return None


def _candidates(ground: Ground, claim: Expr) -> Iterator[Expr]:
    """Functions of the state whose rates of change may make up the claim, the simplest first."""
    probabilities = [ground.put(node) for node in claim.walk() if is_probability(node) and node.names <= ground.whole]
    names = [tree.name(name) for name in ground.variables]
    named = {*ground.whole} - {*ground.variables}
    probabilities = [p for p in probabilities if all(x.names <= named for x in coordinates(p))][:8]
    yield from (tree.choice(p.args[0], ONE, ZERO) for p in probabilities)
    numeric = [x for x in names if x.name in ground.scope.ranges]
    for p in probabilities:
        cuts = (tree.node("le", x, value) for x, value in zip(names, coordinates(p)) if x in numeric)
        yield from (tree.choice(cut, ONE, ZERO) for cut in cuts)
    # Without an end, the mean of Qf up to n is P(n) birth(n) (f(n + 1) - f(n)). If the births do not grow and f is
    # at most quadratic, that comes as near to 0 as one likes, for the probabilities have a finite sum.
    if ground.scope.unbounded and not (
        len(names) == 1 and all(_does_not_grow(t, names[0]) for t in ground.transitions)
    ):
        return
    phases = [tree.node("eq", x, label) for x in names for label in ground.labels(x.name)[1:]]
    phases += [part for t in ground.transitions for part in conjuncts(t.when) if part.op == "eq" and not t.each]
    yield from numeric
    yield from (tree.choice(phase, ONE, ZERO) for phase in phases)
    sizes = [tree.name(name) for name in ground.definition.sizes if name not in ground.known]
    yield from (tree.mul(a, b) for a, b in itertools.combinations_with_replacement(numeric[:3], 2))
    for test in (test for t in ground.transitions for test, is_loose in tests(t.rate) if is_loose and not t.each):
        excess = tree.node("max", tree.sub(*test.args), ZERO)  # such as the length of a queue
        if is_linear(excess.args[0]) and excess.names <= ground.whole:
            yield from (excess, tree.mul(excess, excess))
    yield from (tree.choice(phase, x, ZERO) for phase in phases[:4] for x in numeric[:2])
    yield from (tree.mul(size, x) for size in sizes[:3] for x in numeric[:2])


def _does_not_grow(transition: Transition, x: Expr) -> bool:
    """Whether a transition is a death, or a birth at a rate without the state in it."""
    steps = [Polynomial.of(tree.sub(target, x)).number for _, target in transition.to]
    return steps == [-1] or (steps == [1] and not transition.each and x.name not in transition.rate.names)


def _potential(ground: Ground, claim: Expr, g: Expr) -> Expr | None:
    """An f with g = Qf on some small chains. It is only a guess; 0 if g is 0 on them."""
    values = [(evaluate, _value(evaluate, g)) for evaluate in _samples(ground, _ROWS)]
    if not any(x for _, x in values):
        return ZERO
    basis = list(dict.fromkeys(_candidates(ground, claim)))
    drifts = [ground.drift(f) for f in basis]
    rows = [[*(_value(evaluate, drift) for drift in drifts), x] for evaluate, x in values]
    rows = [row for row in rows if None not in row]
    if not rows:
        return None
    echelon, rank = fmpq_mat([[rational(x or 0) for x in row] for row in rows]).rref()
    f = Polynomial.of(0)
    for row in echelon.tolist()[:rank]:
        pivot = next(k for k, x in enumerate(row) if x)
        if pivot == len(basis):
            return None
        f += Polynomial.of(basis[pivot]) * fraction(row[-1])
    return f.expr


def _value(evaluate: Evaluator, expr: Expr) -> Fraction | None:
    try:
        return Fraction(evaluate(expr))
    except (InputError, Irrational, OverflowError):
        return None


def _samples(ground: Ground, count: int) -> Iterator[Evaluator]:
    """Evaluators for every state of some chains of middling size."""
    trials = sorted(ground.trials, key=lambda trial: abs(len(trial.system.chain) - 14))
    for draw, trial in enumerate(trials):
        chain, point = trial.system.chain, trial.starts(2)[draw % 2]
        indices = trial.instances[draw * 7 % len(trial.instances)]
        for state in chain.states[:200]:
            yield Evaluator({**chain.sizes, **point, **trial.given, **indices, **dict(zip(ground.variables, state))})
        count -= len(chain)
        if count <= 0 and draw >= 3:
            return
