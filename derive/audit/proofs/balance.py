"""Claims that follow state by state, or from the balance of flows.

A claim that is linear in the probabilities says that the mean of some g is zero. That is so if g is zero in every
state. It is so in the long run if g = Qf for some f, as pi Q = 0. And d/dt mean(f) is mean(Qf) at every time.
A claim that is not linear is cleared of fractions and factorised; one linear factor that is zero will do.

None of this needs a rate to be positive, or the chain to have one class. It assumes, and checks:
- All the means are taken with one distribution: in the long run, or at one time that no sum runs over.
- A strict inequality has a bounded side. Two infinite means are equal, whatever holds state by state.
- The mean of Qf is 0. With a range that has no end, the mean up to the level n is the flow of f across the cut at n.
  That is 0 if f vanishes beyond some level. It is of the order of n P(n), which comes as near to 0 as one likes, if f
  is at most quadratic and the chain *climbs slowly*: it has one level, which moves by fixed steps and rises at bounded
  rates. With steps above 1, P(n) stands for the few levels below the cut; what falls across it is what rises. If f is
  at most linear, it is enough that the chain *rises slowly*: its falls may be of any size, as in a disaster.
  Means may be infinite then, so the claim must be linear in them.
- At a time, the probabilities add up to 1 and a mean may be differentiated term by term. A chain that climbs slowly
  cannot explode; of any other endless chain, only an equation in finitely many probabilities is proved.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from flint import fmpq_mat

from derive.algebra.polynomial import Polynomial
from derive.audit.linear import Mean, as_means, body, fraction_of, terms_of
from derive.audit.notation import coordinates, is_forward, is_probability, shown
from derive.audit.proofs.premises import Argument, Premises
from derive.errors import InputError
from derive.forms.fixed.rational import RationalFunctions, over_symbols
from derive.forms.levels.boundary import Form, null_vector
from derive.language import tree
from derive.language.balls import fraction, rational
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.rewrite import specialise
from derive.language.tree import BINDERS, CONDITIONS, INF, ONE, ZERO, Expr, conjuncts
from derive.logic import Region, split
from derive.logic.breakpoints import is_linear
from derive.logic.pieces import tests

_CUTS = 6  # levels, and phases, at which a cut is tried
_ROWS = 90  # states on which a potential is fitted, beyond its number of unknowns
_SHORT_CLAIM = 150  # nodes


Guess = Callable[[Premises, Expr, Expr], Expr | None]  # an f for a claim and its g


def by_balance(premises: Premises, claim: Expr) -> Argument | None:
    """The argument for one comparison."""
    return _argument(premises, claim, _potential)


def by_weighted_balance(premises: Premises, claim: Expr) -> Argument | None:
    """The same, with the parameters in f. It is for endless chains, whose measures often have no closed form."""
    if not premises.endless or claim.op != "eq" or claim.size > _SHORT_CLAIM or is_forward(claim):
        return None
    return _argument(premises, claim, _weighted_potential)


def _argument(premises: Premises, claim: Expr, guess: Guess) -> Argument | None:
    left, right = (as_means(premises.put(side), premises.whole) for side in claim.args)
    argument = _by_means(premises, claim, left, right, guess)
    if argument and any(_may_lack_a_value(premises, side) for side in (left, right)):
        step = "Where its means are infinite and leave a side without a value, as inf - inf, nothing is claimed."
        return replace(argument, steps=(*argument.steps, step))
    return argument


def _may_lack_a_value(premises: Premises, side: Expr) -> bool:
    """Whether a side combines several means that may be infinite."""
    means = (node for node in side.walk() if node.op == "mean")
    return sum(not _is_bounded(premises, mean) for mean in means) > 1 if premises.endless else False


def _by_means(premises: Premises, claim: Expr, left: Expr, right: Expr, guess: Guess) -> Argument | None:
    difference = tree.sub(left, right)
    if claim.op != "eq":
        return _by_sign(premises, claim.op, left, right)
    if is_forward(difference):
        return _by_forward_equations(premises, difference)
    above = fraction_of(difference)[0]
    if not above:
        step = "Written out, the two sides are the same."
        return Argument("It follows from the definitions by algebra alone", (step,))
    may_use_balance = not premises.endless or _means(premises, difference) is not None
    for factor, _ in above.factors()[1]:
        if (terms := _means(premises, factor.expr)) is None:
            continue
        g = body(terms)
        potential = guess(premises, claim, g)
        if potential == ZERO and premises.vanishes(g):
            step = f"The sides differ by a multiple of {_mean(g)}, and that function is 0 in every state."
            return Argument("It is true state by state", (step, *_states(premises)))
        if potential is None or potential == ZERO or _untimed(factor.expr)[1] != {None} or not may_use_balance:
            continue
        if premises.vanishes(tree.sub(g, premises.drift(potential))):
            step = (
                f"In every state, the difference of the sides is a multiple of the rate of change of f = "
                f"{shown(potential)}. In the long run, the mean of that rate is 0."
            )
            return Argument("It follows from the balance equations", (step, *_states(premises)), uses_flows=True)
    return None


def _by_forward_equations(premises: Premises, difference: Expr) -> Argument | None:
    terms = terms_of(difference, {*premises.whole, *(node.name for node in difference.walk() if node.op == "sum")})
    if not terms or not (_climbs_slowly(premises) or _is_on_finitely_many_states(premises, terms)):
        return None
    f = body([term for term in terms if term.is_derivative])
    c = body([term for term in terms if not term.is_derivative])
    if not premises.vanishes(tree.add(c, premises.drift(f))):
        return None
    step = "In every state, its terms are those that the transitions give the rate of change."
    return Argument("It is the model's forward equation", (step, *_states(premises)))


def _by_sign(premises: Premises, op: str, left: Expr, right: Expr) -> Argument | None:
    if op == "ne" or (terms := _means(premises, tree.sub(left, right))) is None:
        return None
    if op in ("lt", "gt") and not any(_is_bounded(premises, side) for side in (left, right)):
        return None
    leaves = split(premises.states, [premises.put(body(terms))])
    if not all(leaf.region.implies(tree.node(op, leaf.value[0], ZERO)) for leaf in leaves):
        return None
    step = "The inequality holds in every state, and so for the means."
    return Argument("It is true state by state", (step, *_states(premises)))


def _means(premises: Premises, expr: Expr) -> list[Mean] | None:
    """The terms of an expression that is linear in means, if they are all taken with one distribution."""
    linear, times = _untimed(expr)
    indices = {node.name for node in expr.walk() if node.op in BINDERS}
    if len(times) > 1 or any(time is not None and time.names & indices for time in times):
        return None
    if times - {None} and not _climbs_slowly(premises):
        return None
    return terms_of(linear, premises.whole)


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


def _is_bounded(premises: Premises, side: Expr) -> bool:
    terms = _means(premises, side)
    return terms is not None and all(
        term.value.names.isdisjoint(premises.endless) and INF not in term.value.walk() for term in terms
    )


def _is_on_finitely_many_states(premises: Premises, terms: list[Mean]) -> bool:
    """Whether each term fixes every level, and no sum has made a range of it."""

    def fixes(where: Expr, name: str) -> bool:
        equalities = (part for part in conjuncts(where) if part.op == "eq" and part.args[0] == tree.name(name))
        return any(part.args[1].names.isdisjoint(premises.variables) for part in equalities)

    return all(term.value == ZERO or fixes(term.where, name) for term in terms for name in premises.endless)


def _climbs_slowly(premises: Premises, may_drop: bool = False) -> bool:
    """As the module's docstring defines it; with `may_drop`, rises slowly. So does a chain all of whose ranges end."""
    if len(premises.endless) != 1:
        return not premises.endless
    (level,) = premises.endless
    for transition in premises.transitions:
        change = tree.sub(dict(transition.to).get(level, tree.name(level)), tree.name(level))
        if (step := Polynomial.of(change).number) is None:
            if not (may_drop and premises.box.where(transition.when).implies(tree.node("le", change, ZERO))):
                return False
        elif step > 0 and (transition.each or not _stays_bounded(transition.rate, level, premises.box)):
            return False
    return True


def _stays_bounded(expr: Expr, level: str, states: Region) -> bool:
    """True only if an expression is bounded as the level grows, at any given sizes and parameters."""
    op, args = expr.op, expr.args
    if level not in expr.names or op in CONDITIONS:
        return True
    if op in ("add", "neg", "mul", "if", "min", "max", "abs"):
        return all(_stays_bounded(arg, level, states) for arg in args)
    if op == "div":  # on whole numbers, the values of a polynomial that are not 0 keep away from 0
        return _stays_bounded(args[0], level, states) and bool(Polynomial.of(args[1]).coefficients(level))
    if op == "pow":
        bounds = (ZERO, args[0]), (args[0], ONE), (ZERO, args[1])
        return states.implies(tree.conjunction(*(tree.node("le", *pair) for pair in bounds)))
    return op == "exp" and states.implies(tree.node("le", args[0], ZERO))


def _mean(g: Expr) -> str:
    text = shown(g)
    return f"the mean of {text}" if len(text) < 200 else "the mean of one function"


def _states(premises: Premises) -> list[str]:
    """The step that leaves out the states that cannot occur."""
    if not premises.invariant:
        return []
    start = "The initial state" if len(premises.scope.starts) == 1 else "Each initial state"
    return [f"{start} has {shown(tree.conjunction(*premises.invariant))}, and every transition keeps that."]


def _cuts(premises: Premises, g: Expr, levels: list[Expr]) -> Iterator[Expr]:
    """The states up to a level that g mentions, or up to the one before: all of them, and those of each phase."""
    phases = [tree.node("eq", tree.name(x), label) for x in premises.variables for label in premises.labels(x)]
    named = premises.whole - {*premises.variables}
    for x in levels:
        gaps = (Polynomial.of(tree.sub(*test.args)).coefficients(x.name) or [] for test, _ in tests(premises.put(g)))
        values = [gap[0] * -gap[1] for gap in gaps if len(gap) == 2 and gap[1] in (1, -1) and gap[0].names <= named]
        for value in list(dict.fromkeys(value - k for value in values for k in (0, 1)))[:_CUTS]:
            cut = tree.node("le", x, value.expr)
            yield from (cut, *(tree.conjunction(phase, cut) for phase in phases[:_CUTS]))


def _candidates(premises: Premises, claim: Expr, g: Expr | None) -> Iterator[Expr]:
    """Functions of the state whose rates of change may make up the claim, the simplest first; with `g`, its cuts."""
    probabilities = [
        premises.put(node) for node in claim.walk() if is_probability(node) and node.names <= premises.whole
    ]
    names = [tree.name(name) for name in premises.variables]
    named = {*premises.whole} - {*premises.variables}
    probabilities = [p for p in probabilities if all(x.names <= named for x in coordinates(p))][:8]
    yield from (tree.choice(p.args[0], ONE, ZERO) for p in probabilities)
    numeric = [x for x in names if x.name in premises.scope.ranges]
    is_slow = _climbs_slowly(premises)
    cut_variables = [x for x in numeric if is_slow or premises.endless == [x.name]]
    for p in probabilities:
        cuts = (tree.node("le", x, value) for x, value in zip(names, coordinates(p)) if x in cut_variables)
        yield from (tree.choice(cut, ONE, ZERO) for cut in cuts)
    if g is not None:
        yield from (tree.choice(cut, ONE, ZERO) for cut in _cuts(premises, g, cut_variables))
    if not is_slow and not _climbs_slowly(premises, may_drop=True):
        return
    phases = [tree.node("eq", x, label) for x in names for label in premises.labels(x.name)[1:]]
    phases += [part for t in premises.transitions for part in conjuncts(t.when) if part.op == "eq" and not t.each]
    yield from numeric
    yield from (tree.choice(phase, ONE, ZERO) for phase in phases)
    sizes = [tree.name(name) for name in premises.definition.sizes if name not in premises.known]
    if is_slow:
        yield from (tree.mul(a, b) for a, b in itertools.combinations_with_replacement(numeric[:3], 2))
    for test in (test for t in premises.transitions for test, is_loose in tests(t.rate) if is_loose and not t.each):
        excess = tree.node("max", tree.sub(*test.args), ZERO)  # such as the length of a queue
        if is_linear(excess.args[0]) and excess.names <= premises.whole:
            yield from (excess, tree.mul(excess, excess)) if is_slow else (excess,)
    yield from (tree.choice(phase, x, ZERO) for phase in phases[:4] for x in numeric[:2])
    yield from (tree.mul(size, x) for size in sizes[:3] for x in numeric[:2])
    for x in numeric[:3] if premises.endless else ():
        yield from (tree.choice(tree.node("eq", x, tree.num(k)), ONE, ZERO) for k in premises.few_values(x.name)[1:])


def _potential(premises: Premises, claim: Expr, g: Expr) -> Expr | None:
    """An f with g = Qf on some small chains. It is only a guess; 0 if g is 0 on them."""
    values = [(evaluate, _value(evaluate, g)) for evaluate in _samples(premises, _ROWS)]
    if not any(x for _, x in values):
        return ZERO
    fits = (_fitted(premises, list(dict.fromkeys(_candidates(premises, claim, x))), values) for x in (None, g))
    if (weights := next((found for found in fits if found is not None), None)) is None:
        return None
    return sum((Polynomial.of(f) * weight for f, weight in weights.items()), Polynomial.of(0)).expr


def _weighted_potential(premises: Premises, claim: Expr, g: Expr) -> Expr | None:
    """A guess whose weights are rational in the parameters, and have no poles. One point tells which are not 0."""
    if not premises.trials:
        return None
    trial = min(premises.trials, key=lambda trial: abs(len(trial.system.chain) - 14))
    chain, point = trial.system.chain, {**trial.starts(1)[0], **trial.given}
    states = [{**chain.sizes, **trial.instances[0], **dict(zip(premises.variables, x))} for x in chain.states[:200]]
    values = [(evaluate, _value(evaluate, g)) for evaluate in (Evaluator(point | state) for state in states)]
    if not (basis := list(_fitted(premises, list(dict.fromkeys(_candidates(premises, claim, None))), values) or ())):
        return None
    columns = [*map(premises.drift, basis), tree.neg(g)]
    rows = dict.fromkeys(tuple(specialise(x, {**premises.known, **state}) for x in columns) for state in states)

    def work(field: RationalFunctions) -> Expr | None:
        equations: list[Form] = [{k: c for k, x in enumerate(row) if (c := field.lift(field.read(x)))} for row in rows]
        solution = null_vector(equations, range(len(columns)), field.ring.number(1))
        if solution is None or not (scale := solution[len(basis)]):
            return None
        weights = [field.factorised(solution[k] / scale) for k in range(len(basis))]
        if any(weight.powers[factor] < 0 for weight in weights for factor in field.doubtful_factors(weight)):
            return None
        return Polynomial.of(tree.add(*(tree.mul(field.to_tree(weight), f) for weight, f in zip(weights, basis)))).expr

    return over_symbols(work, "the proof", premises.region.positive)


def _fitted(
    premises: Premises, basis: list[Expr], values: list[tuple[Evaluator, Fraction | None]]
) -> dict[Expr, Fraction] | None:
    """The weights of a combination of the basis whose rate of change has the given values."""
    drifts = [premises.drift(f) for f in basis]
    rows = [[*(_value(evaluate, drift) for drift in drifts), x] for evaluate, x in values]
    rows = [row for row in rows if None not in row]
    if not rows:
        return None
    echelon, rank = fmpq_mat([[rational(x or 0) for x in row] for row in rows]).rref()
    weights = {}
    for row in echelon.tolist()[:rank]:
        pivot = next(k for k, x in enumerate(row) if x)
        if pivot == len(basis):
            return None
        if row[-1]:
            weights[basis[pivot]] = Fraction(fraction(row[-1]))
    return weights


def _value(evaluate: Evaluator, expr: Expr) -> Fraction | None:
    try:
        return Fraction(evaluate(expr))
    except (InputError, Irrational, OverflowError):
        return None


def _samples(premises: Premises, count: int) -> Iterator[Evaluator]:
    """Evaluators for every state of some chains of middling size."""
    trials = sorted(premises.trials, key=lambda trial: abs(len(trial.system.chain) - 14))
    for draw, trial in enumerate(trials):
        chain, point = trial.system.chain, trial.starts(2)[draw % 2]
        indices = trial.instances[draw * 7 % len(trial.instances)]
        for state in chain.states[:200]:
            yield Evaluator({**chain.sizes, **point, **trial.given, **indices, **dict(zip(premises.variables, state))})
        count -= len(chain)
        if count <= 0 and draw >= 3:
            return
