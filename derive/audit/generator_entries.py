"""Q(i, j) in a claim: the entry of the generator, as the transitions give it.

It is the sum over the transitions that are enabled in i of their rates, times [it leads to j] - [i = j]. Whether the
chain reaches i is not asked.
"""

from derive.errors import InputError
from derive.language import tree
from derive.language.rewrite import fresh_name, specialise, substitute
from derive.language.tree import ZERO, Expr
from derive.model.adapted import why_not_plain
from derive.model.scope import Scope


def is_generator_entry(expr: Expr) -> bool:
    return expr.op == "call" and expr.name == "Q"


def generator_entry(scope: Scope, call: Expr) -> Expr:
    variables = list(scope.definition.variables)
    if reason := why_not_plain(scope.definition):
        raise InputError(f"the model has no generator Q: {reason}")
    if len(call.args) != 2 * len(variables) or any(n.op == "list" or n.measured for n in call.walk()):
        state = ", ".join(variables)
        raise InputError(f"write a value for each state variable, before and after, as in Q({state}, {state})")
    labels = {name: Expr("label", (), name, tree.num(code).value) for name, code in scope.codes.items()}
    values = [substitute(arg, labels) for arg in call.args]
    for name, value in zip(variables * 2, values):
        own = scope.definition.variables[name].labels
        if value.name not in (*own, name) if own else value.op == "label":
            raise InputError(f"in Q(...), a value of {name} is needed where it has another")
    source, target = dict(zip(variables, values)), dict(zip(variables, values[len(variables) :]))

    def equal(state: dict[str, Expr]) -> Expr:
        return tree.conjunction(*(tree.node("eq", state[v], target[v]) for v in variables if state[v] != target[v]))

    terms = []
    for transition in scope.transitions.values():
        indices = {index: tree.name(fresh_name(index, call.names)) for index, _, _ in transition.each}
        here = source | indices
        rate = tree.choice(substitute(transition.when, here), substitute(transition.rate, here), ZERO)
        reached = source | {name: substitute(value, here) for name, value in transition.to}
        term = tree.sub(tree.choice(equal(reached), rate, ZERO), tree.choice(equal(source), rate, ZERO))
        for index, first, last in reversed(transition.each):
            term = Expr("sum", (term, substitute(first, here), substitute(last, here)), indices[index].name)
        terms.append(term)
    return specialise(tree.add(*terms), {})
