"""General forms under an initial distribution, from those of each start."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from derive.chain.admitted import admitted
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.rates import Given, Setting
from derive.forms.birth_death.records import Case, Derivation
from derive.forms.linearity import Found, mixed
from derive.language import tree
from derive.language.rewrite import transform
from derive.language.tree import TRUE, Expr
from derive.logic.domain import Reason
from derive.model.definition import Definition
from derive.model.starts import SeveralStarts, from_start


def from_all_starts(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool = False,
    whole: Collection[str] = (),
    check: bool = True,
    method: Callable[..., Derivation] = general_form,
) -> Derivation:
    """A method for one start, applied to any number. Where the start makes no difference, the form is that of one."""

    def derived(position: int, asked: Mapping[str, Expr], indices: Collection[str] = ()) -> Derivation:
        single, is_checked = from_start(definition, position), check and not indices
        return method(single, asked, given, distribution=distribution, whole=[*whole, *indices], check=is_checked)

    if len(definition.starts) < 2:
        return derived(0, measures)
    if distribution or any(node.op in ("stay", "wait") for x in measures.values() for node in x.walk()):
        forms = [derived(position, measures) for position in range(len(definition.starts))]
        if any((form.formulas, form.domains) != (forms[0].formulas, forms[0].domains) for form in forms):
            if not distribution:
                raise SeveralStarts("a stay or a wait may depend on the start", "ask at fixed sizes")
            raise SeveralStarts("the distribution may depend on the start", "ask for prob(...) of a state")
        return replace(_least_sure(forms), assumptions=tree.every(*(form.assumptions for form in forms)))
    forms = []

    def formula(position: int, leaf: Expr, indices: Collection[str]) -> Found:
        forms.append(derived(position, {"its value": leaf}, indices))
        return forms[-1].formulas["its value"], forms[-1].domain("its value")

    found = {name: mixed(definition, x, Setting(definition, given), formula) for name, x in measures.items()}
    assumptions = tree.every(*(part for form in forms for part in tree.conjuncts(form.assumptions)))
    any_start = {position for _, position in found.values()}
    if None not in any_start and all(form.is_proved for form in forms):
        return replace(derived(any_start.pop() or 0, measures), assumptions=assumptions)
    formulas = {name: formula for name, ((formula, _), _) in found.items()}
    domains = {name: domain for name, ((_, domain), _) in found.items()}
    stability = tree.every(*(domain.test(Reason.STABILITY) for domain in domains.values()))
    cases = (Case(TRUE, (), (), {name: _for_a_reader(x, definition) for name, x in formulas.items()}, stability),)
    return replace(_least_sure(forms), assumptions=assumptions, cases=cases, formulas=formulas, domains=domains)


def _for_a_reader(formula: Expr, definition: Definition) -> Expr:
    """Without the cases in which a parameter is 0."""
    region = admitted(definition)

    def rule(node: Expr) -> Expr:
        is_met = node.op == "if" and node.args[0].op == "ne" and node.args[0].names <= region.positive
        return node.args[1] if is_met and region.implies(node.args[0]) else node

    return transform(formula, rule)


def _least_sure(forms: list[Derivation]) -> Derivation:
    return min(forms, key=lambda form: form.is_proved)
