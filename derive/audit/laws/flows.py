"""What the arguments for Markov chains can still say of a model with laws.

Where all times are exponential, the model is a Markov chain. Otherwise two arguments hold (see `proofs.balance`). A
function that is 0 in every state has the mean 0, whatever the process. And in the long run the mean change of f per
unit time is 0, which is the mean of Qf with the hazard rate of a clock as the rate of each transition after it. That
hazard rate is not a function of the state, so it stays an unknown positive factor inside each mean: f has none, and
the claim must follow for all its values. Beyond these, a model may have a `general_form`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from derive.audit.claims import Claim, Statement
from derive.audit.laws.general_form import by_binomial_moments
from derive.audit.laws.setting import LARGEST_DRAW, Setting, general_laws
from derive.audit.proofs import Argument, prove
from derive.audit.proofs.balance import by_balance
from derive.chain.outline import outline, with_rate, with_transitions
from derive.forms.equations.timing import clocks_of, rate_of
from derive.forms.thinning.units import is_thinned
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import LAW_MEASURES, ONE, RANDOM_TIMES, Expr
from derive.model.scope import scope_of


def _with_hazards(statement: Statement, hazard: Callable[[str], Expr]) -> Statement:
    def put(expr: Expr) -> Expr:
        return transform(expr, lambda node: hazard(node.name) if node.op == "after" else node)

    assume, measures = (tuple(map(put, exprs)) for exprs in (statement.assume, statement.measures))
    return replace(statement, condition=put(statement.condition), assume=assume, measures=measures)


def as_markov_chain(claim: Claim, statement: Statement) -> tuple[Claim, Statement] | None:
    """The same claim about the model with rates, if all its times are exponential and it draws nothing."""
    definition, scope = claim.definition, scope_of(claim.definition)
    transitions = scope.transitions.values()
    if clocks_of(definition) or general_laws(definition, statement) or any(t.draw for t in transitions):
        return None

    def hazard(name: str) -> Expr:
        return rate_of(scope.laws[name]) or ONE

    rated = (with_rate(t, tree.mul(t.probability, hazard(t.after)) if t.after else t.rate, 0) for t in transitions)
    return replace(claim, definition=with_transitions(definition, rated)), _with_hazards(statement, hazard)


def argument_for_all_laws(
    claim: Claim, statement: Statement, implied: Sequence[Expr], settings: Sequence[Setting]
) -> Argument | None:
    """An argument for all admitted sizes and all laws. The `settings` are at admitted sizes."""
    return _by_flows(claim, statement, implied, settings) or _by_general_form(claim, statement, implied, settings)


def _by_general_form(
    claim: Claim, statement: Statement, implied: Sequence[Expr], settings: Sequence[Setting]
) -> Argument | None:
    definition = claim.definition
    if not is_thinned(definition, {**claim.sizes, **claim.values}):
        return None
    plain = replace(statement, assume=tuple(x for x in statement.assume if x.names.isdisjoint(definition.laws)))
    drawn, trials = outline(definition, LARGEST_DRAW), [setting.trial for setting in settings]
    return prove(replace(claim, definition=drawn), plain, implied, trials, (partial(by_binomial_moments, definition),))


def _by_flows(
    claim: Claim, statement: Statement, implied: Sequence[Expr], settings: Sequence[Setting]
) -> Argument | None:
    scope, drawn = scope_of(claim.definition), outline(claim.definition, LARGEST_DRAW)
    transitions = scope.transitions.values()
    weights = [x for t in transitions for x in (t.rate, t.probability)]
    ops = {node.op for node in statement.condition.walk()}
    if (ops | {node.op for x in weights for node in x.walk()}) & {*LAW_MEASURES, *RANDOM_TIMES}:
        return None
    if "after" in ops and "at" in ops:  # at a time, a hazard rate may be 0 or infinite
        return None
    plain = _with_hazards(statement, lambda name: tree.mul(scope.laws[name].copies, tree.name(name)))
    plain = replace(plain, assume=tuple(x for x in plain.assume if x.names.isdisjoint(claim.definition.laws)))
    # An outline has only the smaller counts, so nothing may rest on its moves. Without trials, nothing does.
    has_draws = any(t.draw for t in transitions)
    if has_draws and "at" in ops:
        return None
    trials = [] if has_draws else [setting.trial for setting in settings]
    argument = prove(replace(claim, definition=drawn), plain, implied, trials, methods=(by_balance,))
    if argument is None or not argument.uses_flows:
        return argument
    step = "The rate of a transition after a law is the hazard rate of its clock, which was left unknown."
    return replace(argument, name="It follows from the balance of flows", steps=(*argument.steps, step))
