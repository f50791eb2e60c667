"""The formula of a model whose sizes need not all be set: the one place that picks its derivation."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Protocol

from derive.chain.clocks import clocks_of, probability_sums
from derive.chain.phases import Phased, with_phases
from derive.chain.truncation import endless_variables
from derive.errors import DeriveError, InputError, excerpt, located, suggestion
from derive.forms.birth_death.derivation import general_form
from derive.forms.birth_death.rates import Given, why_not
from derive.forms.birth_death.records import Derivation, NoGeneralForm, OfAnotherKind
from derive.forms.birth_death.starts import from_all_starts
from derive.forms.fixed.formula import ClosedForm
from derive.forms.listing import Listing
from derive.forms.networks.derivation import product_form
from derive.forms.phases.batches import batch_form
from derive.forms.phases.derivation import phased_form
from derive.forms.phases.skip_free import skip_free_form
from derive.forms.random_times.fixed import with_reach
from derive.forms.random_times.means import with_plain_means
from derive.forms.thinning.units import is_thinned
from derive.forms.timed.general import in_time
from derive.language import tree
from derive.language.inputs import as_expr, as_name
from derive.language.tree import Exact, Expr
from derive.model import settings as model_settings
from derive.model.adapted import why_not_plain
from derive.model.definition import Definition
from derive.model.expressions import Substitution, expanded
from derive.model.random_times import has_a_random_time
from derive.model.scope import scope_of
from derive.model.starts import from_start
from derive.process.birth_death.values import with_condition
from derive.process.face import Unstable
from derive.process.kinds import process_of
from derive.process.regenerative.general import with_one_clock
from derive.process.scaling import in_scaling_sizes

_A_RECURSION = "a recursion for general sizes (--general --scheme), "
_INSTEAD = (
    "the formula at fixed sizes (derive formula without --general, or model.chain().formula), and the balance "
    "equations for general sizes (derive equations)"
)


class Method(Protocol):
    """A derivation for general sizes, from one start. It raises `OfAnotherKind` for a model that it is not for.

    Args:
        distribution: give the distribution too, as the last of the formulas.
        whole: further names in the measures, which are whole numbers.
        check: hold the formulas against the numeric solver.
    """

    def __call__(
        self,
        definition: Definition,
        measures: Mapping[str, Expr],
        given: Given,
        distribution: bool,
        whole: Collection[str],
        check: bool,
    ) -> Derivation: ...


def _birth_death(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    distribution: bool,
    whole: Collection[str],
    check: bool,
) -> Derivation:
    if reason := why_not(definition, given):
        raise OfAnotherKind(reason)
    try:
        return general_form(definition, measures, given, whole=whole, distribution=distribution, check=check)
    except Unstable as error:
        raise (with_condition(error, definition, given) if check else error) from None


METHODS: list[Method] = [  # they are asked in order
    _birth_death,
    phased_form,
    batch_form,
    product_form,
    with_one_clock,
]


def general_formula(
    definition: Definition, measure: Any, settings: Mapping[Any, Any] | None
) -> tuple[str, ClosedForm | Derivation | Listing]:
    """The name and the formula of a measure as a user gave it, or of the distribution for None.

    It is in the sizes and parameters that are not set. Where all sizes are set and there is no general derivation,
    it is the formula at those sizes. The distribution of an endless chain with phases takes the defaults for sizes.
    """
    given, scope = given_values(definition, settings), scope_of(definition)
    plain = _with_rates(definition, given)
    definition = plain.definition
    is_random = measure is not None and has_a_random_time(scope.single(measure)[1])
    substitution = _substitution(definition, given, is_random)
    definition, given = substitution.definition, {k: x for k, x in given.items() if k not in substitution.exprs}
    if measure is None and _is_solved_by_levels(definition, given):
        sizes, values = model_settings.split(definition, given)
        listing = process_of(definition, sizes).distribution_form(values)
        return listing.name, listing
    if measure is None:
        try:
            form = _asked_for("the distribution", definition, {}, given)
        except NoGeneralForm as refusal:
            listing = _recurrence(definition, {}, given, refusal)
            return listing.name, listing
        return next(iter(form.formulas)), form
    name, expr = scope.single(measure)
    expr = substitution(plain.measure(expr))
    if _is_for_fixed_sizes(definition, expr, given):
        sizes, values = model_settings.split(definition, given)
        process = process_of(definition, sizes)
        with located(name):
            return name, process.closed_form(name, expr, values)
    numbers = {key: value for key, value in given.items() if not isinstance(value, Expr)}
    try:
        if is_random and numbers == given and not has_a_random_time(reached := with_reach(expr)):
            with located(name):
                return name, in_time(definition, reached, numbers)
        return name, _asked_for(name, definition, {name: expr}, given)
    except NoGeneralForm as refusal:
        with located(name):
            scaled = in_scaling_sizes(definition, name, expr, numbers) if numbers == given else None
        return name, _recurrence(definition, {name: expr}, given, refusal) if scaled is None else scaled


def _recurrence(definition: Definition, measures: Mapping[str, Expr], given: Given, refusal: NoGeneralForm) -> Listing:
    """What stays a recurrence, where no derivation is for the model. Without one, the refusal stands."""
    if isinstance(refusal, OfAnotherKind):
        with suppress(OfAnotherKind):
            return skip_free_form(definition, _with_plain_means(definition, measures, given), given)
    raise refusal from None


def _substitution(definition: Definition, given: Given, of_a_random_time: bool = False) -> Substitution:
    """A birth-death derivation takes expressions as they are, and so does any where they are in a list."""
    exprs = {name: value for name, value in given.items() if isinstance(value, Expr)}
    lists = {name for name, parameter in definition.parameters.items() if parameter.is_list}
    if not exprs or any(name.partition("[")[0] in lists for name in exprs):
        return Substitution(definition, {})
    return Substitution(definition, exprs if of_a_random_time or why_not(from_start(definition, 0), given) else {})


def _with_rates(definition: Definition, given: Given) -> Phased:
    """The model with a rate for each exponential law, if it has no other clocks; else the model as it is."""
    phased = with_phases(definition, {})
    if why_not_plain(phased.definition) or len(phased.definition.variables) > len(definition.variables):
        return Phased(definition, {}, definition)
    if not all(clock.is_plainly_whole for clock in clocks_of(phased.drawn).values()):
        known = {name: value for name, value in given.items() if not isinstance(value, Expr)}
        sizes = {name: int(value) for name, value in known.items() if name in definition.sizes}
        for probabilities in probability_sums(phased.drawn, model_settings.complete_sizes(definition, sizes)):
            probabilities.check(known)
    return phased


def derivation(
    definition: Definition,
    measures: Mapping[str, Expr],
    given: Given,
    *,
    distribution: bool = False,
    whole: Collection[str] = (),
    check: bool = True,
) -> Derivation:
    """The formulas of expanded measures for general sizes; without any, that of the distribution.

    Raises:
        OfAnotherKind: no method is for this model. It has the reason of each.
    """
    reasons, measures = [], _with_plain_means(definition, measures, given)
    for method in METHODS:
        try:
            return from_all_starts(definition, measures, given, distribution or not measures, whole, check, method)
        except OfAnotherKind as reason:
            reasons.append(reason.cause)
    raise OfAnotherKind("; ".join(dict.fromkeys(filter(None, reasons))))


def _with_plain_means(definition: Definition, measures: Mapping[str, Expr], given: Given) -> Mapping[str, Expr]:
    """Only a birth-death derivation takes random times as they are. The others take their means."""
    if not any(map(has_a_random_time, measures.values())) or not why_not(from_start(definition, 0), given):
        return measures
    numbers = {name: value for name, value in given.items() if not isinstance(value, Expr)}
    plain = {name: with_plain_means(definition, measure, numbers) for name, measure in measures.items()}
    if any(map(has_a_random_time, plain.values())):
        raise NoGeneralForm(
            "for general sizes, a random time has more than its mean only in a birth-death model",
            "ask at fixed sizes, without --general",
        )
    return plain


def _asked_for(name: str, definition: Definition, measures: Mapping[str, Expr], given: Given) -> Derivation:
    try:
        return derivation(definition, measures, given)
    except OfAnotherKind as reason:
        instead = _INSTEAD if why_not_plain(definition) else _A_RECURSION + _INSTEAD
        raise reason.at("no formula for general sizes").advised(f"Available instead: {instead}") from None
    except DeriveError as error:
        raise error.at(name) from None


def _is_solved_by_levels(definition: Definition, given: Given) -> bool:
    if len(endless_variables(definition)) != 1 or any(isinstance(value, Expr) for value in given.values()):
        return False
    return why_not(from_start(definition, 0), given) is not None and not is_thinned(definition, given)


def _is_for_fixed_sizes(definition: Definition, measure: Expr, given: Given) -> bool:
    if definition.sizes.keys() - given.keys() or any(isinstance(value, Expr) for value in given.values()):
        return False
    if has_a_random_time(measure):
        return True
    if endless_variables(definition):
        return _is_solved_by_levels(definition, given)
    return any(node.op == "diff" for node in measure.walk()) or why_not(from_start(definition, 0), given) is not None


def given_values(definition: Definition, settings: Mapping[Any, Any] | None) -> Given:
    """Settings as numbers, or as expressions in other sizes and parameters."""
    numbers: dict[str, Any] = {}
    exprs: dict[str, Exact | Expr] = {}
    for key, value in (settings or {}).items():
        name = as_name(key)
        base = name.partition("[")[0]
        if base not in definition.sizes and base not in definition.parameters:
            known = [*definition.sizes, *definition.parameters]
            raise InputError(f"'{excerpt(name)}' is not a size or a parameter{suggestion(name, known)}")
        with located(name):
            listed = model_settings.entries(value)
            found = [as_expr(item) for item in ([value] if listed is None else listed)]
            if not any(expr.names for expr in found):
                numbers[name] = value
                continue
            found = [expanded(definition, base, expr) for expr in found]
        if listed is not None:
            numbers[name] = [0] * len(listed)  # for the checks on a list, and for its length
            exprs.update((tree.element(name, k), expr) for k, expr in enumerate(found, 1))
        else:
            if name != base:
                model_settings.split(definition, {name: 0})
            exprs[name] = found[0]
    sizes, values = model_settings.split(definition, numbers)
    return {**sizes, **values, **exprs}
