"""A claim about a model with laws, at one choice of sizes: its indices, its free parameters and its assumptions.

The model's outline (see `chain.outline`) lends its states and its rates. It is never solved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from derive import limits
from derive.audit.claims import Claim, Statement
from derive.audit.evaluation.systems import System
from derive.audit.evaluation.trial import Trial
from derive.audit.linear import as_means
from derive.audit.notation import STATES, is_rate_matrix_entry, needs_a_steady_state
from derive.chain.outline import outline
from derive.chain.truncation import endless_variables, truncate
from derive.errors import LimitError
from derive.language import tree
from derive.language.rewrite import specialise, transform
from derive.language.tree import INF, LAW_MEASURES, OPERATORS, ZERO, Expr, conjuncts
from derive.model.definition import Definition
from derive.model.scope import scope_of
from derive.process.kinds import process_or_refusal

LARGEST_DRAW = 4  # of an outline


def general_laws(definition: Definition, statement: Statement) -> list[str]:
    """The general laws that the transitions, the assumptions or the claim use."""
    scope = scope_of(definition)
    used = {name for x in (statement.condition, *statement.assume, *scope.assume) for name in x.names}
    for t in scope.transitions.values():
        used.update([t.after, *(law for _, law in t.draw), *t.rate.names, *t.probability.names])
    return [name for name, law in definition.laws.items() if law.is_general and name in used]


def has_a_unit_symbol(definition: Definition, statement: Statement) -> bool:
    """Whether z is the free variable of a law's generating function, and is taken below 1 for want of an assumption."""
    parameter, scope = definition.parameters.get("z"), scope_of(definition)
    if parameter is None or parameter.default is not None or "z" not in statement.condition.names:
        return False
    if any("z" in x.names for t in scope.transitions.values() for x in (t.rate, t.probability)):
        return False
    return all("z" not in x.names for x in statement.assume) and any(
        node.op == "pgf" for node in statement.condition.walk()
    )


def measures_in(expr: Expr) -> Iterator[Expr]:
    """The outermost measures, which a process gives their values."""
    if expr.measured and (expr.op in OPERATORS or expr.op in LAW_MEASURES):
        yield expr
    elif expr.measured:
        for arg in expr.args:
            yield from measures_in(arg)


class Setting:
    """A range without an end is followed for `depth` levels past the sum of the sizes.

    Attributes:
        laws: the general ones.
        names: the parameters that are free and matter, and a free time.
        admission: what is assumed of parameters and laws alone; `late` has the other assumptions.
    """

    def __init__(self, claim: Claim, statement: Statement, sizes: Mapping[str, int], depth: int, most: int) -> None:
        """Raises LimitError if the outline has over `most` states."""
        self.claim, self.statement, self.definition = claim, statement, claim.definition
        self.laws = general_laws(self.definition, statement)
        self.omits_states = bool(endless_variables(self.definition))
        has_no_end = any(last == INF for _, _, last in statement.each)
        self.omits_indices = has_no_end or (self.omits_states and bool(statement.free))
        self.needs_a_steady_state = needs_a_steady_state(statement.condition)
        drawn, scope = outline(self.definition, LARGEST_DRAW), scope_of(self.definition)
        with limits.at_most(states=most):
            self.chain = truncate(drawn, sizes, depth + sum(map(abs, sizes.values()))).chain
        self.sizes = self.chain.sizes
        system = System(process_or_refusal(self.chain.definition, self.sizes, explore=False), self.chain)
        system.omits_states = self.omits_states
        assumed = (*statement.assume, *(part for x in scope.assume if x not in drawn.assume for part in conjuncts(x)))
        if has_a_unit_symbol(self.definition, statement) and "z" not in claim.values:
            assumed += (tree.node("lt", tree.name("z"), tree.ONE),)
        self.trial = trial = Trial(replace(claim, definition=drawn), replace(statement, assume=assumed), system, depth)
        self.instances, self.given = trial.instances, trial.given
        on_laws = [x for x in trial.late if not x.measured and x.names.isdisjoint(statement.indices)]
        self.admission = [specialise(x, self.sizes) for x in (*trial.admission, *on_laws)]
        self.late = [x for x in trial.late if x not in on_laws]
        self.stand_ins = [name for name in trial.every if name.partition("[")[0] in self._stand_ins(drawn)]
        given_laws = (law.law for law in scope.laws.values() if law.law is not None and not law.is_general)
        arguments = {name for law in given_laws for name in law.names}
        self.every = [name for name in trial.every if name not in self.stand_ins]
        self.names = [name for name in self.every if name in trial.names or name.partition("[")[0] in arguments]

    @cached_property
    def at_the_start(self) -> Expr:
        """The long-run probability of a start, which has a value just if there is a steady state."""
        start = scope_of(self.definition).starts[0].values
        here = (tree.node("eq", tree.name(name), specialise(x, self.sizes)) for name, x in start.items())
        return tree.node("mean", tree.conjunction(*here))

    def _stand_ins(self, drawn: Definition) -> set[str]:
        """The parameters that stand for laws in the outline."""
        return drawn.parameters.keys() - self.definition.parameters.keys()

    @cached_property
    def parts(self) -> list[tuple[dict[str, int], list[Expr], Expr]]:
        """For each value of the indices, the late assumptions and the claim, with the sizes and the indices put in."""
        return [
            (indices, [self._put(x, indices) for x in self.late], self._put(self.statement.condition, indices))
            for indices in self.instances
        ]

    def _put(self, expr: Expr, indices: Mapping[str, int]) -> Expr:
        """Finite sums are written out, and an endless sum over P(...) becomes one mean."""

        def rule(node: Expr) -> Expr:
            if is_rate_matrix_entry(node):
                raise LimitError("a model with clocks has no rate matrix: its state is not a Markov chain")
            if node == STATES:
                raise LimitError("a claim on a model with laws cannot mix the number of states with measures")
            if node.op == "sum" and node.args[2] == INF and node.measured:
                return as_means(node, {*self.sizes, *self.definition.variables})
            return node

        def plain(node: Expr) -> Expr:
            if node.op != "mean":
                return node
            return ZERO if node.args[0] in (tree.FALSE, ZERO) else tree.node("mean", *node.args)

        return transform(transform(specialise(expr, {**self.sizes, **indices}), rule), plain)
