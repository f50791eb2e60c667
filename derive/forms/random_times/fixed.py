"""The distribution of a random time of a finite chain, as a formula."""

from collections.abc import Mapping
from fractions import Fraction

from derive.chain.markov import MarkovChain
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.forms.linearity import Found
from derive.forms.random_times.distributions import Distributions
from derive.forms.timed.check import confirm
from derive.forms.timed.fixed import in_time
from derive.forms.timed.parts import has_a_time
from derive.language import tree
from derive.language.laws.measures import is_non_negative
from derive.language.rewrite import transform
from derive.language.tree import FALSE, Expr
from derive.model.random_times import IN_TIME, is_of_a_random_time


def has_a_distribution(measure: Expr) -> bool:
    """Whether it has a cdf, a density or a quantile of a random time. The other measures need no inversion."""
    return measure.measured and any(node.op in IN_TIME and is_of_a_random_time(node) for node in measure.walk())


def with_reach(measure: Expr) -> Expr:
    """With the cdf of each passage as a value at a time."""

    def rule(node: Expr) -> Expr:
        if node.op == "cdf" and node.args[0].op == "passage" and is_non_negative(node.args[1], None):
            return tree.node("at", tree.node("reach", *node.args[0].args, FALSE), node.args[1])
        return node

    return transform(measure, rule)


def distribution_form(chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> ClosedForm:
    """It has been held against the certified solver."""
    return confirm(_OfAChain(chain, measure, given).form(), measure, given, [chain])


class _OfAChain(Distributions):
    def __init__(self, chain: MarkovChain, measure: Expr, given: Mapping[str, Fraction]) -> None:
        super().__init__(chain.definition, measure, {**chain.sizes, **given})
        self.chain = chain

    def transform(self, time: Expr) -> Found:
        return self.ordinary(tree.node("lst", time, tree.name(self.s)))

    def ordinary(self, measure: Expr) -> Found:
        if has_a_time(measure):
            form = in_time(self.chain, measure, self.given)
        else:
            form = closed_form(self.chain, measure, self.given, product=False)
        self.notes += form.notes
        return form.tree, form.domain
