"""Long-run means under a product form.

Variables that no condition on the states and no factor of w ties together are independent, so the mean of a product
is the product of the means. A counting variable that stands alone has the law of a birth-death process, with the
rates a up(k) and down(k), whose sums are closed as any such. Other means are nested sums of w.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.records import NoGeneralForm, OfAnotherKind
from derive.forms.birth_death.writing import has_infinity
from derive.forms.networks.weights import Network
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import put_in, substitute
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, INF, ONE, TRUE, ZERO, Expr
from derive.logic import negated, replaced
from derive.logic.domain import Condition, Domain, Reason
from derive.model.definition import Parameter, Transition

Group = tuple[str, ...]
Product = tuple[Expr, ...]

_MOST_PRODUCTS = 64


def joined(ties: Iterable[Collection[str]], variables: Sequence[str]) -> list[Group]:
    """The variables in the smallest groups that keep each tie within one."""
    groups = [{name} for name in variables]
    for tie in ties:
        if tied := [group for group in groups if not group.isdisjoint(tie)]:
            groups = [group for group in groups if group not in tied] + [set().union(*tied)]
    found = (tuple(name for name in variables if name in group) for group in groups)
    return sorted(found, key=lambda group: variables.index(group[0]))


class Means:
    """Formulas in the network's names, in calls of `weight`, and in the `sums`, of which each group has one.

    Attributes:
        stability: the condition for a steady state.
        domain: that of the means found since it was last set.
    """

    def __init__(self, network: Network, whole: Collection[str]) -> None:
        self.network, self.chain, self.whole = network, network.chain, whole
        ties = [*(part.names for part in self.chain.invariant), *network.functions]
        self.groups = joined(ties, self.chain.variables)
        self.weight, self.normaliser = network.fresh("w"), network.fresh("Z")
        self.domain = Domain()
        self.sums: dict[Group, tuple[str, Expr]] = {}
        for k, group in enumerate(self.groups, 1):
            name = self.normaliser if len(self.groups) == 1 else network.fresh(f"{self.normaliser}_{k}")
            self.sums[group] = name, self._mass(group)
        self.stability = self.domain

    def _mass(self, group: Group) -> Expr:
        """The sum of a group's factors of w, which are 1 at its lowest state."""
        if len(group) == 1 and (group[0], None) in self.network.ratios:
            lowest = tree.node("eq", tree.name(group[0]), self.chain.ranges[group[0]][0])
            if (share := self._alone(group[0], lowest)) is not None:
                return tree.div(*share.args[::-1]) if share.op == "div" else tree.div(ONE, share)
        total = self._sum(group, TRUE)
        if _is_endless(total):
            raise NoGeneralForm(
                f"the product form has a sum over {', '.join(group)} that has no end and does not split"
            )
        return total

    def _sum(self, group: Group, reward: Expr) -> Expr:
        chain = self.chain
        conditions = [part for part in chain.invariant if not part.names.isdisjoint(group)]
        if reward.op == "if" and reward.args[2] == ZERO:
            conditions, reward = conditions + tree.conjuncts(reward.args[0]), reward.args[1]
        elif reward.op in CONDITIONS:
            conditions, reward = conditions + [x for x in tree.conjuncts(reward) if x != TRUE], ONE
        is_all = len(group) == len(chain.variables)
        w = Expr("call", tuple(map(tree.name, group)), self.weight) if is_all else self.network.weight(group)
        factors = reward.args if reward.op == "mul" else (reward,)
        constants = [x for x in factors if x.op == "name" and x.name not in chain.variables]
        reward = tree.mul(*(x for x in factors if x not in constants))
        total = chain.total(tree.mul(reward, w), group, conditions)
        if is_all and all(node.op not in BINDERS for node in total.walk()):  # it is over a single state
            total = put_in(chain.total(tree.mul(reward, self.network.weight(group)), group, conditions), {})
        return tree.mul(*constants, total if is_all else chain.box.simplify(total))

    def _alone(self, name: str, reward: Expr) -> Expr | None:
        """A mean in one independent variable; None if there is no general form that is finite."""
        network, n, (low, high) = self.network, tree.name(name), self.chain.ranges[name]
        if high == INF and network.may_explode(name):
            raise NoGeneralForm(f"the rates that raise {name} may grow so fast that the chain explodes")
        up, down = (network.at(f, n) for f in network.functions[name,]) if (name,) in network.functions else (ONE, ONE)
        above, below, a = tree.add(n, ONE), tree.sub(n, ONE), network.ratios[name, None]
        holds = tree.conjunction(*(part for part in self.chain.invariant if name in part.names))
        model = network.definition
        alone = replace(
            model,
            variables={name: model.variables[name]},
            transitions={
                "up": Transition(
                    "up",
                    tree.mul(a, up),
                    ((name, above),),
                    tree.every(self.chain.within(name, above), substitute(holds, {name: above})),
                ),
                "down": Transition("down", down, ((name, below),), tree.node("gt", n, low)),
            },
            parameters={**model.parameters, **{x: Parameter(x) for x in a.names & network.named.keys()}},
            assume=(*model.assume, *(condition.test for condition in network.domain.conditions)),
            initial={},
            starts=(),
        )
        whole = reward.names - {name, *alone.sizes, *alone.parameters}
        try:
            form = general_form(alone, {"mean": tree.node("mean", reward)}, whole=whole, check=False)
        except NoGeneralForm:
            return None
        formula, domain = form.formulas["mean"], form.domain("mean")
        if formula.op == "if" and INF in formula.args[1:]:
            test, then, otherwise = formula.args
            test, formula = (test, then) if otherwise == INF else (negated(test), otherwise)
            domain &= Domain.of([Condition(test, Reason.CONVERGENCE)])
        if has_infinity(formula) or not domain.expr.names.isdisjoint(whole - set(self.whole)):
            return None
        if not self.chain.box.implies(form.assumptions):
            return None
        self.domain &= domain
        return formula

    def measure(self, expr: Expr) -> Expr:
        if expr.op == "mean":
            return tree.add(*map(self._of_product, self._products(expr.args[0])))
        if expr.op in tree.OPERATORS or expr.op in tree.RANDOM_TIMES:
            raise OfAnotherKind(f"a product form gives long-run means, and not {expr.op}(...)")
        return expr.with_args(map(self.measure, expr.args)) if expr.measured else expr

    def _products(self, reward: Expr) -> list[Product]:
        """A reward as a sum of products, whose factors are each in one group where that can be."""
        op, args = reward.op, reward.args
        if sum(not reward.names.isdisjoint(group) for group in self.groups) <= 1:
            return [] if reward == ZERO else [(reward,)]
        if op == "add":
            return [product for arg in args for product in self._products(arg)]
        if op in ("mul", "and") and all(map(self.chain.states.has_value, args)):
            found: list[Product] = [()]
            for arg in args:
                found = [(*left, *right) for right in self._products(arg) for left in found]
            return found if len(found) <= _MOST_PRODUCTS else [(reward,)]
        if op == "neg":
            return [(tree.num(-1), *product) for product in self._products(args[0])]
        if op == "div" and args[1].names.isdisjoint(self.chain.variables):
            return [(*product, tree.div(ONE, args[1])) for product in self._products(args[0])]
        if op == "pow" and args[1].op == "num" and args[1].value in (2, 3, 4):
            return self._products(tree.node("mul", *[args[0]] * int(args[1].value)))
        if op == "pow" and args[1].op == "add" and args[0].names.isdisjoint(self.chain.variables):
            return self._products(tree.mul(*(tree.power(args[0], term) for term in args[1].args)))
        if op in ("or", "not"):
            return self._products(tree.sub(ONE, negated(reward)))
        if op == "if" and self.chain.states.has_value(tree.add(*args)):
            sides = [(args[0], args[1]), (negated(args[0]), args[2])]
            return [p for side in sides if side[1] != ZERO for p in self._products(tree.node("mul", *side))]
        return [(reward,)]

    def _of_product(self, factors: Product) -> Expr:
        variables = self.chain.variables
        found = [factor for factor in factors if factor.names.isdisjoint(variables)]
        for group in joined([*self.groups, *(factor.names for factor in factors)], variables):
            if own := [factor for factor in factors if not factor.names.isdisjoint(group)]:
                found.append(self._mean(group, tree.mul(*own)))
        above = [x.args[0] if x.op == "div" else x for x in found]
        return put_in(tree.div(tree.mul(*above), tree.mul(*(x.args[1] for x in found if x.op == "div"))), {})

    def _mean(self, group: Group, reward: Expr) -> Expr:
        is_alone = len(group) == 1 and (group[0], None) in self.network.ratios
        if is_alone and (closed := self._alone(group[0], reward)) is not None:
            name, total = self.sums[group]
            return replaced(closed, total, tree.name(name)) if total.args else closed
        mass = tree.mul(*(tree.name(name) for own, (name, _) in self.sums.items() if own[0] in group))
        if not _is_endless(total := self._sum(group, reward)):
            return tree.div(total, mass)
        if reward.op in COMPARISONS and not _is_endless(total := self._sum(group, negated(reward))):
            return tree.sub(ONE, tree.div(total, mass))
        raise NoGeneralForm(
            f"the mean of {to_text(reward)} is a sum without an end, which the product form leaves open"
        )


def _is_endless(expr: Expr) -> bool:
    return any(node.op in BINDERS and node.args[2] == INF for node in expr.walk())
