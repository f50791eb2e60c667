"""From a model with resets or ordered phases to a `Derivation`, with its cases merged as in `birth_death`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from derive import limits
from derive.forms.birth_death.check import checked
from derive.forms.birth_death.derivation import Operators, case_by_case, distribution_name
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Derivation
from derive.forms.phases.measures import PhasedContext, PhasedMeasures
from derive.forms.phases.moves import PhasedChain, phased_chain_of
from derive.forms.phases.proof import NOT_PROVED, PROVED, Proof
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import Expr
from derive.logic import Leaf, Region
from derive.model.definition import Definition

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
    proof, deadline = Proof(chain), limits.Deadline("the general form, case by case (set some sizes)")

    def at_sizes(sizes: Mapping[str, int], region: Region) -> Operators:
        own = replace(chain.at_sizes(sizes), region=region) if sizes else chain
        return lambda branch, weight, names: PhasedMeasures(PhasedContext(own, branch), own, weight, names, proof)

    name = distribution_name(definition, ", ".join(definition.variables)) if distribution else None
    form, solved = case_by_case(chain, at_sizes({}, chain.region), measures, name, whole, deadline, at_sizes)
    if chain.others:
        form = replace(form, variables=tuple(definition.variables), chain="a level with phases that have an order")
    else:
        form = replace(form, chain="one with single steps and resets")
    form = _checked(form, chain, measures, solved, deadline)
    if not proof.is_needed:
        return form
    is_proved = proof.succeeds()
    return replace(form, is_proved=is_proved, notes=(PROVED if is_proved else NOT_PROVED, *form.notes))


def _checked(
    form: Derivation,
    chain: PhasedChain,
    measures: Mapping[str, Expr],
    leaves: list[Leaf[Any]],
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
