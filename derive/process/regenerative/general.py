"""Takács's formulas for general sizes, held against the certified values of small instances for several laws."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from derive import progress
from derive.chain.sizes import SizeSpace
from derive.errors import InputError
from derive.forms.birth_death.rates import Given
from derive.forms.birth_death.records import Derivation
from derive.forms.fixed.formula import ClosedForm
from derive.forms.second_opinion import note_on
from derive.forms.thinning.derivation import takacs_form
from derive.language import tree
from derive.language.rewrite import specialise, substitute
from derive.language.tree import ONE, Expr
from derive.model.definition import Definition
from derive.model.expressions import Substitution
from derive.model.scope import scope_of
from derive.process.kinds import process_of, process_or_refusal
from derive.process.regenerative.second_opinion import confirm

_SIZES = 5


def with_one_clock(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool,
    whole: Collection[str],
    check: bool,
) -> Derivation:
    """The arguments are those of `general_form`."""
    found = takacs_form(definition, measures, given, distribution, whole)
    if not check:
        return found
    substitution = Substitution(definition, {name: x for name, x in given.items() if isinstance(x, Expr)})
    definition, numbers = substitution.definition, {name: x for name, x in given.items() if not isinstance(x, Expr)}
    fixed = {name: int(x) for name, x in numbers.items() if name in definition.sizes}
    values = {name: Fraction(x) for name, x in numbers.items() if name not in fixed}
    space, indices, checked = SizeSpace(definition, fixed), dict.fromkeys(whole, ONE), []
    asked = {name: substitute(substitution(x), indices) for name, x in measures.items()}
    with progress.stage("checking the general form"):
        for own in space.smallest(_SIZES):
            with suppress(InputError):
                process = process_or_refusal(definition, {**fixed, **space.named(own)})
                forms = _at_sizes(found, asked, indices, definition, process.sizes)
                doubts = [confirm(process, process_of, form, x, values).notes for x, form in forms]
                if not any(doubts):
                    checked.append(process.sizes)
    return replace(found, checked=tuple(checked), notes=(note_on(tuple(checked)),))


def _at_sizes(
    found: Derivation,
    measures: Mapping[str, Expr],
    indices: Mapping[str, Expr],
    definition: Definition,
    sizes: Mapping[str, int],
) -> Iterator[tuple[Expr, ClosedForm]]:
    """Each measure with its formula; for the distribution, the probabilities of some states."""

    def form(name: str, values: Mapping[str, Expr]) -> ClosedForm:
        formula = substitute(found.formulas[name], values)
        return ClosedForm("general form", lambda: formula, domain=found.domain(name))

    for name in found.formulas:
        if name in measures:
            yield specialise(measures[name], sizes), form(name, indices)
            continue
        low, high = (int(specialise(x, sizes).value) for x in scope_of(definition).ranges[found.index])
        for state in map(tree.num, sorted({low, (low + high) // 2, high})):
            yield tree.node("mean", tree.node("eq", tree.name(found.index), state)), form(name, {found.index: state})
