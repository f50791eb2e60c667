"""From a model with resets or ordered phases to a `Derivation`, with its cases merged as in `birth_death`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from derive import limits, progress
from derive.errors import InputError, UndefinedError
from derive.forms.birth_death import derivation as by_cases
from derive.forms.birth_death.check import checked
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Derivation
from derive.forms.phases.measures import PhasedContext, PhasedMeasures
from derive.forms.phases.moves import PhasedChain, phased_chain_of
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import TRUE, Expr, every
from derive.logic import Branch, Inadmissible, Leaf, explore
from derive.model.definition import Definition
from derive.model.scope import scope_of

_CHECKED_LEVELS = 5  # of a distribution, from the lowest up; and the highest


def phased_form(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool,
    whole: Collection[str],
    check: bool,
) -> Derivation:
    """As `general_form`. The formulas are held against the solver whatever `check` is, so also before a proof."""
    chain = phased_chain_of(definition, given, whole)
    taken = {*scope_of(definition).roles, *whole}
    weight, normaliser = fresh_name("w", taken), fresh_name("Z", taken)
    wanted: dict[str, Expr | None] = {name: chain.prepared(expr) for name, expr in measures.items()}
    if distribution:
        wanted[by_cases.distribution_name(definition, ", ".join(definition.variables))] = None
    names, deadline = by_cases._own_measures(chain), limits.Deadline("the general form, case by case (set some sizes)")

    def derivation(branch: Branch) -> by_cases._Found:
        try:
            operators = PhasedMeasures(PhasedContext(chain, branch), chain, weight, names)
            return by_cases._derived(operators, wanted, taken | {weight})
        except Inadmissible as fault:
            return by_cases._Found(faults=dict.fromkeys(wanted, InputError(str(fault))))

    with progress.stage("deriving the general form"):
        leaves = explore(chain.region, derivation, deadline)
        nodes = (node for leaf in leaves for formula in leaf.value.formulas.values() for node in formula.walk())
        if all(node.op not in tree.BINDERS for node in nodes):  # comparing nested sums takes far longer than deriving
            leaves = by_cases.in_agreement(leaves)
        if all(leaf.value.faults for leaf in leaves):
            faults = [fault for leaf in leaves for fault in leaf.value.faults.values()]
            raise next((fault for fault in faults if isinstance(fault, UndefinedError)), faults[0])
        formulas = {name: by_cases._joined(name, leaves) for name in wanted}
        cases, assumptions, region = by_cases._cases(chain.region, leaves), by_cases._assumptions(chain), chain.region
        if len(cases) == 1:
            assumptions, region = every(assumptions, cases[0].condition), region.where(cases[0].condition)
            cases = [replace(cases[0], condition=TRUE)]
        domains = {name: by_cases._domain(chain.region, leaves, name).essential(region) for name in wanted}
    result = Derivation(chain.index, weight, normaliser, assumptions, tuple(cases), formulas, domains)
    if chain.others:
        result = replace(result, variables=tuple(definition.variables), chain="a level with phases that have an order")
    else:
        result = replace(result, chain="one with single steps and resets")
    return _checked(result, chain, measures, [leaf for leaf in leaves if leaf.value.formulas], deadline)


def _checked(
    form: Derivation,
    chain: PhasedChain,
    measures: Mapping[str, Expr],
    leaves: list[Leaf[by_cases._Found]],
    deadline: limits.Deadline,
) -> Derivation:
    """The distribution is checked as the probabilities of some states of each phase."""
    asked, formulas, domains = dict(measures), dict(form.formulas), dict(form.domains)
    levels = [*(chain.low + k for k in range(_CHECKED_LEVELS)), *([] if chain.high is None else [chain.high])]
    for name in form.formulas.keys() - measures.keys():
        formula, domain = formulas.pop(name), domains.pop(name)
        for phase in dict.fromkeys((chain.start_phase, *(move.target for move in chain.moves))):
            for level in levels:
                state = tree.every(chain.is_in(phase), tree.node("eq", tree.name(chain.index), level.expr))
                label = f"prob({to_text(state)})"
                asked[label], domains[label] = tree.node("mean", state), domain
                formulas[label] = substitute(chain.within(phase, formula), {chain.index: level.expr})
    found = checked(replace(form, formulas=formulas, domains=domains), chain, asked, leaves, deadline)
    return replace(form, notes=found.notes, checked=found.checked)
