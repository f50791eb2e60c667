"""The table of values, and the record of the checks that were run on what the appendix prints.

The referee of every number is `solve.reference`. The record holds tolerances and outcomes and no measured
errors, so that it is the same on every machine.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

from derive.audit.verify import sample_points
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, LimitError, UndefinedError
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.exact import Irrational
from derive.language.numbers import decimal_text
from derive.language.tree import Expr
from derive.report.appendix.model import measure_symbol
from derive.report.appendix.writer import AppendixWriter, Check, counted, point
from derive.report.captions import number
from derive.report.document import Math, Ref, Table, Text, listing
from derive.report.latex import decimal
from derive.solve import blocks, doubles, precise
from derive.solve.methods import dead_rates
from derive.solve.network import class_structure
from derive.solve.number import Number
from derive.solve.reference import reference

_DIGITS = 30  # to which the checks compare, unless the table has more
_POINTS, _DECADES = 3, (1,)  # parameter points, and how far they stray from the defaults
_DIRECT_STATES, _DIRECT_TIMED = 400, 60  # the largest chains that the direct solve is asked to referee
_QUICK_TIMED = 10  # states, up to which it is asked first for values at a time
_MOST_PROBABILITIES = 60
_DIRECT = "the direct solve"


def _agrees(value: Number | DeriveError, truth: Any, digits: int) -> bool:
    mp = truth.context
    if isinstance(value, DeriveError):
        return bool(mp.isnan(truth))
    own = mp.mpf(Number(value.value, digits + 5).to_mpmath())
    return bool(own == truth or (mp.isfinite(truth) and abs(own - truth) <= abs(truth) * mp.mpf(10) ** -digits))


def _compared(
    chain: MarkovChain,
    at: Mapping[str, Fraction],
    measures: Mapping[str, Expr],
    found: Mapping[str, Number | DeriveError],
    digits: int,
    time: Fraction | None = None,
) -> list[bool]:
    """For each value that was found, whether the direct solve agrees."""
    if len(chain) > (_DIRECT_STATES if time is None else _DIRECT_TIMED):
        raise LimitError(f"{len(chain):,} states are too many for a direct solve")
    known = {name: value for name, value in found.items() if isinstance(value, Number | UndefinedError)}
    truth = reference(chain, at, {name: measures[name] for name in known}, digits + 5, time)
    return [_agrees(value, truth[name].value, digits) for name, value in known.items()]


def _record(author: AppendixWriter, what: Text, how: str, outcomes: Sequence[bool], digits: int) -> None:
    if outcomes:
        failed = f"DISAGREES in {outcomes.count(False)} of {counted(len(outcomes), 'value')}"
        author.checks.append(
            Check(what, (how,), (f"{digits} digits agree" if all(outcomes) else failed,), all(outcomes))
        )


def check_recursion(author: AppendixWriter, chain: MarkovChain, level: str, what: Text) -> None:
    measures = {
        name: m for name, m in author.measures.items() if all(node.op not in ("at", "diff") for node in m.walk())
    }
    with suppress(DeriveError):
        if measures and len(chain) <= _DIRECT_STATES:
            points, method = (
                sample_points(chain, {}, _POINTS, 0, _DECADES),
                blocks.method(chain, blocks.RECURSION, level),
            )
            outcomes = []
            for at in points:
                found = precise.solve_times(chain, at, measures, [None], _DIGITS + 2, method=method)[0]
                outcomes += _compared(chain, at, measures, found.measures, _DIGITS)
            where = f"{counted(len(measures), 'measure')} on {counted(len(chain), 'state')}"
            how = f"{where} at {counted(len(points), 'parameter point')}, against {_DIRECT}"
            _record(author, what, how, outcomes, _DIGITS)


def check_forms(
    author: AppendixWriter, chain: MarkovChain, measures: Mapping[str, Expr], forms: Mapping[str, Expr], what: Text
) -> None:
    with suppress(DeriveError, Irrational):
        points, outcomes = sample_points(chain, {}, _POINTS, 0, _DECADES), []
        for at in points:
            found = {name: Number.of(Evaluator(at)(form), None) for name, form in forms.items()}
            outcomes += _compared(chain, at, measures, found, _DIGITS)
        how = f"exactly at {counted(len(points), 'parameter point')}, against {_DIRECT}"
        _record(author, what, how, outcomes, _DIGITS)


def values(author: AppendixWriter) -> None:
    if unset := [n for n, p in author.definition.parameters.items() if not p.is_list and n not in author.values]:
        needed = {
            n
            for x in (*author.measures.values(), *(t.rate for t in author.scope.transitions.values()))
            for n in x.names
        }
        if needed & set(unset):
            raise LimitError(
                f"no value is given for {', '.join(name for name in unset if name in needed)}; give it one with --set"
            )
    try:
        chain = author.chain
    except LimitError:
        if not author.scope.unbounded or len(author.sizes) < len(author.definition.sizes) or not author.measures:
            raise
        _endless_values(author)
        return
    rows = _rows(author, chain)
    measures = {name: expr for name, (expr, _, _) in rows.items()}
    times = [*(author.times or _telling_times(author, chain)), None]
    results = precise.solve_times(chain, author.values, measures, times, author.digits)
    label = _table(author, rows, times, results, f"The chain has {counted(len(chain), 'state')}. ")
    digits = max(_DIGITS, author.digits + 2)
    for timed, words in ((False, "Long-run values"), (True, "Values at times")):
        chosen, outcomes = [time for time in times if (time is not None) == timed], []
        what = (words if len(times) > 1 else "Values", " in ", Ref(label))
        try:
            if timed and chosen and len(chain) > _QUICK_TIMED and _doubles_agree(author, measures, chosen, results):
                _record(
                    author, what, "only against the same method in double precision", [True], _double_digits(author)
                )
                continue
            for time in chosen:
                with author.patience():
                    found = precise.solve(chain, author.values, measures, digits + 2, time).measures
                    outcomes += _compared(chain, author.values, measures, found, digits, time)
            _record(author, what, f"computed to more digits, against {_DIRECT}", outcomes, digits)
        except DeriveError as error:
            reason = str(error).partition("; raise it")[0]
            author.checks.append(Check(what, (f"not compared with a second method: {reason}",), ("–",)))


def _double_digits(author: AppendixWriter) -> int:
    return min(author.digits, 8)


def _doubles_agree(
    author: AppendixWriter,
    measures: Mapping[str, Expr],
    times: Sequence[Fraction | None],
    results: Sequence[precise.Results],
) -> bool:
    """A quick check, where the direct one would take a minute. If it fails, the direct one decides."""
    return all(
        math.isclose(float(value), rough[name], rel_tol=10.0 ** -_double_digits(author))
        for rough, result in zip(doubles.solve(author.chain, author.values, measures, times), results)
        for name, value in result.measures.items()
        if isinstance(value, Number)
    )


def _rows(author: AppendixWriter, chain: MarkovChain) -> dict[str, tuple[Expr, Text, str]]:
    """Each row's measure, symbol and description. A model without measures gets its distribution."""
    if author.measures:
        return {n: (x, (Math(measure_symbol(author, n)),), author.captions.doc(n)) for n, x in author.measures.items()}
    if len(chain) > _MOST_PROBABILITIES:
        raise LimitError(f"the model has no measures, and its {len(chain):,} probabilities are too many to print")
    points = {chain.describe(state): point(chain, state) for state in chain.states}
    return {name: (author.probability_of(x), (author.math(author.probability(x)),), "") for name, x in points.items()}


def _telling_times(author: AppendixWriter, chain: MarkovChain) -> list[Fraction]:
    """The long run says little of a chain that is absorbed, so two powers of ten below its lifetime are added."""
    shape = class_structure(chain, dead_rates(chain, author.values))
    if not shape.transient or len(chain) > _DIRECT_STATES or any(len(members) > 1 for members in shape.closed):
        return []
    ends = (
        tree.conjunction(*(tree.node("eq", name, tree.num(x)) for name, x in zip(author.state, chain.states[state])))
        for (state,) in shape.closed
    )
    lifetime = precise.solve(chain, author.values, {"": tree.node("time_to", tree.disjunction(*ends))}, 6).number("")
    low = lifetime.bounds()[1]
    power = Fraction(10) ** math.floor(math.log10(low.numerator) - math.log10(low.denominator) + 1e-9)
    return [power / 10, power]


def _endless_values(author: AppendixWriter) -> None:
    from derive.process.birth_death import values as unbounded

    if author.times:
        raise LimitError("a chain without end has no values at a time")
    rows = {n: (x, (Math(measure_symbol(author, n)),), author.captions.doc(n)) for n, x in author.measures.items()}
    results = unbounded.solve(author.definition, author.sizes, author.values, author.measures, author.digits)
    label = _table(author, rows, [None], [results], "")
    author.checks.append(
        Check(("Values in ", Ref(label)), ("not compared with a second method: the state space has no end",), ("–",))
    )


def _table(
    author: AppendixWriter,
    rows: Mapping[str, tuple[Expr, Text, str]],
    times: Sequence[Fraction | None],
    results: Sequence[precise.Results],
    opening: str,
) -> str:
    def cell(value: Number | DeriveError) -> Text:
        return ("–",) if isinstance(value, DeriveError) else number(str(value))

    label, t = author.label("tab", "values"), author.notation.unused(("t", "\\tau"))
    described = any(doc for _, _, doc in rows.values())
    heads: list[Text] = [(Math(f"{t} = {decimal(decimal_text(time))}"),) for time in times if time is not None]
    header = (
        ("Measure" if author.measures else "State",),
        *[("Meaning",)] * described,
        *heads,
        ("Long run" if heads else "Value",),
    )
    body = tuple(
        (symbol, *[author.captions.prose(doc)] * described, *(cell(result.measures[name]) for result in results))
        for name, (_, symbol, doc) in rows.items()
    )
    given = author.settings
    listed = "tab:notation" in author.labels
    where: Text = (
        (" for the sizes and parameters of ", Ref("tab:notation"))
        if listed
        else (" for ", *author.captions.settings(given))
    )
    problems: dict[str, list[Text]] = {}
    for name, value in results[-1].measures.items():
        if isinstance(value, DeriveError):
            problems.setdefault(str(value).partition("; raise it")[0].rstrip("."), []).append(rows[name][1])
    author.say(
        *(Ref(label), " gives values", *(where if given else ()), f". {opening}"),
        f"Each value is correctly rounded to {counted(author.digits, 'significant digit')}: it was computed exactly or "
        "with a rigorous error bound.",
        *(f" {note}" for note in results[-1].notes),
        *(
            part
            for reason, names in problems.items()
            for part in (" There is no value of ", *listing(names, " or "), f": {reason}.")
        ),
    )
    align = "l" * (1 + described) + ("d" if author.digits <= 40 else "l") * len(times)
    author.document.blocks.append(
        Table(header, body, align, ("Values of the measures." if author.measures else "The distribution.",), label)
    )
    return label


def verification(author: AppendixWriter) -> None:
    if not author.checks:
        author.say("No check was run for this appendix.")
        return
    label = author.label("tab", "verification")
    author.say(
        *(Ref(label), " records the checks that were run when this appendix was written, and no others. "),
        *["The direct solve is Gaussian elimination on the generator in multiple precision, by separate code. "]
        * any(_DIRECT in str(check.how) for check in author.checks),
        "Agreement at chosen sizes and points is evidence, not a proof for all of them.",
        *[" At least one check failed, so these results must not be used."]
        * (not all(c.passed for c in author.checks)),
    )
    rows = tuple((check.what, check.how, check.outcome) for check in author.checks)
    author.document.blocks.append(
        Table((("Result",), ("Check",), ("Outcome",)), rows, "lll", ("What was verified.",), label)
    )
