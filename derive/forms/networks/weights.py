"""The product form w of a model, proved for general sizes.

Divided by w(x), the balance equation of a state x has only the ratios w(y)/w(x) of its neighbours, which are ratios of
rates. It is shown node by node: the flow out of x by a unit that leaves a node equals the flow into x by one that
comes to it (partial balance, which detailed balance implies). With w > 0 and a state that every state can reach, the
chain is irreducible, so it has a steady state just if it does not explode and the sum of w is finite.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from derive import limits
from derive.algebra import annotations
from derive.algebra.hypergeometric import HyperTerm
from derive.algebra.polynomial import Polynomial
from derive.chain.admitted import admitted
from derive.chain.invariants import invariant
from derive.chain.samples import specialised
from derive.forms.birth_death.identity import identical
from derive.forms.birth_death.products import product_of
from derive.forms.birth_death.writing import write
from derive.forms.general_balance import GeneralChain, State, is_above_zero
from derive.forms.networks import traffic
from derive.forms.networks.traffic import COUNT, OUTSIDE, Count, Node, refusal
from derive.language import tree
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import INF, ONE, ZERO, Exact, Expr
from derive.logic import Region, compared
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.expressions import term_sign
from derive.model.definition import Definition
from derive.model.scope import scope_of

_STEPS = 20_000  # of the balance at one node


class Network:
    """A model with `values` put in, whose product form has been proved within the `domain`.

    Attributes:
        ratios: a of each node, as a name where it is more than that; `named` has the values of those names.
        functions: up and down of each count that has any.
    """

    def __init__(self, definition: Definition, values: Mapping[str, Exact]) -> None:
        self.definition = specialised(definition, values)
        scope = scope_of(self.definition)
        self.taken = set(scope_of(definition).roles)
        self.start = scope.starts[0].values
        self.here = {name: tree.name(name) for name in definition.variables}
        transitions = list(scope.transitions.values())
        self.chain = GeneralChain(definition, admitted(self.definition, states=True), scope.ranges, (), transitions)
        traffic.require_single_moves(self.chain)
        lists = {name.partition("[")[0] for name in values if "[" in name}
        if any(not transition.rate.names.isdisjoint(lists) for transition in transitions):
            raise refusal("a list that is set is indexed by the state; leave it as a symbol")
        self.chain = replace(self.chain, invariant=invariant(definition, values))
        self.routes = traffic.routes_of(self.chain)
        self.classes = traffic.classes(self.routes, self.start)
        self.functions = traffic.functions_of_counts(self.routes)
        self.domain = Domain.of(self._conditions()).essential(self.chain.box)
        box = self.chain.box.where(*(condition.test for condition in self.domain.conditions))
        self.chain = replace(
            self.chain,
            box=box,
            invariant=[part for part in self.chain.invariant if not box.implies(part)],
            transitions=[transition for route in self.routes for transition in route.transitions],
        )
        self._exact = {
            node: self.written(a) for nodes in self.classes for node, a in traffic.traffic(self.routes, nodes).items()
        }
        self._prove()
        self.named: dict[str, Expr] = {}
        self.ratios = self._with_names()

    def written(self, term: HyperTerm) -> Expr:
        return annotations.written_out(write(term, self.chain.box))

    def _conditions(self) -> Iterator[Condition]:
        """Each route is taken, and each node serves: a size among its functions is not 0 unless that does no harm."""
        box = self.chain.box
        for route in self.routes:
            above, below = traffic.positive_part(route.constant, box).sides()
            yield Condition(box.simplify(compared("gt", (above * below).expanded())), Reason.POSITIVE_RATE)
        for count, (_, down) in self.functions.items():
            if not self._is_positive(count, down, 0):
                for size in sorted(down.names & self.definition.sizes.keys()):
                    yield Condition(tree.node("ge", tree.name(size), ONE), Reason.POSITIVE_RATE)

    def fresh(self, wanted: str) -> str:
        self.taken.add(name := fresh_name(wanted, self.taken))
        return name

    def _with_names(self) -> dict[Node, Expr]:
        nodes = sorted(self._exact, key=lambda node: [OUTSIDE[0], *self.here].index(node[0]))
        long = dict.fromkeys(a for node in nodes if (a := self._exact[node]).size > 3 or _is_a_ratio(a))
        names = {a: self.fresh(f"rho_{k}" if len(long) > 1 else "rho") for k, a in enumerate(long, 1)}
        self.named = {name: a for a, name in names.items()}
        return {node: tree.name(names[a]) if a in names else a for node, a in self._exact.items()}

    # The proof

    def least(self, count: Count) -> Polynomial:
        return Polynomial.of(tree.add(*(self.chain.ranges[name][0] for name in count)))

    def _value(self, count: Count, state: State) -> Expr:
        return Polynomial.of(tree.add(*(state[name] for name in count))).expr

    def at(self, function: HyperTerm, value: Expr) -> Expr:
        return substitute(self.written(function), {COUNT: value})

    def _is_positive(self, count: Count, function: HyperTerm, shift: int) -> bool:
        """Whether a function is positive at k + shift, for each k in the product of a count."""
        region = self.chain.states.over("#k", (self.least(count) + 1).expr, self._value(count, self.here))
        value = self.at(function, tree.add(tree.name("#k"), tree.num(shift)))
        return region.implies(is_above_zero(value))

    def _relative(self, state: State) -> Expr:
        """w(state)/w(here), for a neighbouring state."""
        factors = []
        for name, value in state.items():
            if value == self.here[name]:
                continue
            if (name, None) in self._exact:
                factors.append(
                    tree.power(self._exact[name, None], Polynomial.of(tree.sub(value, self.here[name])).expr)
                )
            else:
                factors.append(tree.div(*(self._of_value(name, x, self._exact) for x in (value, self.here[name]))))
        for count, (up, down) in self.functions.items():
            new, old = self._value(count, state), self._value(count, self.here)
            if change := Polynomial.of(tree.sub(new, old)).number:
                lower, higher = (old, new) if change > 0 else (new, old)
                sides = [self.at(up, lower), self.at(down, higher)]
                factors.append(tree.div(*(sides if change > 0 else sides[::-1])))
        return tree.mul(*factors)

    def _of_value(self, name: str, value: Expr, ratios: Mapping[Node, Expr]) -> Expr:
        """a at a value of a variable that does not count."""
        *others, (_, result) = [(x, a) for (own, x), a in ratios.items() if own == name and x is not None]
        for x, a in reversed(others):
            result = tree.choice(tree.node("eq", value, x), a, result)
        return result

    def _prove(self) -> None:
        chain = self.chain
        if ZERO in self._exact.values():
            raise refusal("some units leave a place and never come back")
        for count, (up, down) in self.functions.items():
            if not (self._is_positive(count, up, -1) and self._is_positive(count, down, 0)):
                raise refusal(f"a rate that depends on {' + '.join(count)} may be 0 or negative")
        if not chain.has_no_negative_rate():
            raise refusal("a rate may be negative")
        if not all(self._is_balanced(node) for nodes in self.classes for node in nodes):
            raise refusal("the solution of the traffic equations does not satisfy the balance equations")
        if not chain.leads_to(*self._sink()):
            raise refusal("it could not be shown that all states communicate")

    def _is_balanced(self, node: Node) -> bool:
        def flow(routes: Sequence[traffic.Route], side: int) -> Expr:
            found = [self.chain.flows(t, self._relative) for route in routes for t in route.transitions]
            assert None not in found
            return tree.add(*(pair[side] for pair in found if pair))

        inflow = flow([route for route in self.routes if route.target == node], 0)
        outflow = flow([route for route in self.routes if route.source == node], 1)
        with limits.step_budget(_STEPS, "the proof of a product form"):
            return identical(self.chain.states, inflow, outflow)

    def _sink(self) -> tuple[State, list[list[tuple[Expr, str]]]]:
        """The state with all units at their roots, and an order in which each step towards a root is a fall."""
        sink, order = dict(self.start), []
        for root, *others in self.classes:
            if root[1] is None:
                for name, _ in reversed(others):
                    sink[name] = self.chain.ranges[name][0]
                    order.append((self.here[name], "lt"))
                if root != OUTSIDE:
                    spare = (tree.sub(self.start[name], sink[name]) for name, _ in others)
                    sink[root[0]] = tree.add(self.start[root[0]], *spare)
            else:
                distances = {node: tree.num(k) for k, node in enumerate([root, *others])}
                sink[root[0]] = root[1]
                order.append((self._of_value(root[0], self.here[root[0]], distances), "lt"))
        return sink, [order]

    def may_explode(self, name: str) -> bool:
        """False if the rates that raise a variable from outside grow like it at most."""
        for route in self.routes:
            if route.source == OUTSIDE:
                degree: Exact = 0
                for count, factor in route.factors.items():
                    for base, exponent in factor.powers.items() if name in count else ():
                        if (terms := base.coefficients(COUNT)) is None or exponent.number is None:
                            return True
                        degree += (len(terms) - 1) * exponent.number
                if degree > 1:
                    return True
        return False

    # For a reader

    def condition(self, test: Expr) -> Expr:
        """With the values of the names in it, and a comparison of ratios as one of products: lambda < c*mu."""
        if test.op in ("and", "or"):
            return test.with_args(map(self.condition, test.args))
        test, box = substitute(test, self.named), self.chain.box
        if test.op not in ("lt", "le", "gt", "ge"):
            return test
        left, right = (HyperTerm.read(side, box) for side in test.args)
        scale = left.sides()[1] * right.sides()[1]
        if not (side := term_sign(scale, box)):
            return test
        return tree.node(test.op, *(self.written(term * scale * side) for term in (left, right)))

    def weight(self, names: Sequence[str]) -> Expr:
        """The factors of w that belong to some variables."""
        term, choices = HyperTerm(1), []
        for name in names:
            if (name, None) in self.ratios:
                a = HyperTerm.read(self.ratios[name, None], self.chain.box)
                term *= a ** (Polynomial.of(self.here[name]) - self.least((name,)))
            elif any(own == name for own, _ in self.ratios):
                choices.append(self._of_value(name, self.here[name], self.ratios))
        for count in self.functions:
            if count[0] in names:
                term *= self._product(count)
        written = write(term, self.chain.states.where(*(tree.node("gt", tree.name(x), ZERO) for x in self.named)))
        return tree.mul(*choices, annotations.written_out(written))

    def _product(self, count: Count) -> HyperTerm:
        """The product of up(k - 1)/down(k) for k up to a count."""
        (up, down), least, k = self.functions[count], self.least(count), Polynomial.of(tree.name(COUNT))
        value, ends = self._value(count, self.here), [self.chain.ranges[name][1] for name in count]
        region = self.chain.states.where(whole=(COUNT,))
        factor, servers = up.at(COUNT, k - 1) / down, HyperTerm(1)
        for base, exponent in list(factor.powers.items()):
            if not least and exponent.number and (c := _servers(base.as_atom, region)) is not None:
                busy = tree.node("factorial", tree.node("min", value, c))
                waiting = tree.power(c, tree.node("max", tree.sub(value, c), ZERO))
                servers *= (HyperTerm.atom(busy) * HyperTerm.atom(waiting)) ** exponent
                factor = factor.without(HyperTerm(1, {base: exponent}))
        last = None if INF in ends else Polynomial.of(value)
        return servers * product_of(factor, COUNT, least, last, region, fresh_name("k", self.taken)).at(
            COUNT, Polynomial.of(value)
        )


def _is_a_ratio(a: Expr) -> bool:
    return a.op == "div" and a.args[0] != ONE


def _servers(atom: Expr | None, region: Region) -> Expr | None:
    """c, if this is min(k, c) for a whole c. Its product over k = 1..n is min(n, c)! c^max(n - c, 0)."""
    if atom is None or atom.op != "min" or len(atom.args) != 2 or tree.name(COUNT) not in atom.args:
        return None
    c = atom.args[1 - atom.args.index(tree.name(COUNT))]
    return c if COUNT not in c.names and region.is_whole(c) else None
