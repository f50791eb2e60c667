"""A symbol in its place: whether letters are a name or a product, and whether brackets are an argument or a factor."""

from dataclasses import dataclass, replace

from derive.audit.densities import ELAPSED
from derive.audit.latex import lookup, operators
from derive.audit.latex.atoms import FENCE, LETTER, RELATIONS, WORD, Atom, Row, has_sign, lone_letter, split, written
from derive.audit.latex.context import Context, Meaning
from derive.audit.latex.operators import TIME, call, is_call
from derive.audit.latex.patterns import Shape, entries, runs
from derive.audit.latex.refusals import IndexClash, Unknown, two_readings, unknown
from derive.errors import InputError
from derive.language import tree
from derive.language.printer import to_text
from derive.language.rewrite import substitute
from derive.language.tree import INF, ONE, ZERO, Expr

_TRANSFORM_MARKS = (("tilde",), ("hat",), ("bar",))


@dataclass(frozen=True)
class Symbol:
    """`power` is a superscript that is not part of it. `length` counts its atoms, with its brackets."""

    expr: Expr
    power: Row | None
    length: int = 1


def symbol(context: Context, row: Row, at: int) -> Symbol:
    for word, end in runs(row, at):
        if found := _if_known(context, word, row[end : end + 1]):
            if factors := _as_a_product(context, row[at:end]):
                hint = f"write \\mathit{{{word.text}}} for the name, or \\cdot for the product"
                raise two_readings(written(row[at:end]), found.expr, tree.mul(*factors), hint)
            return replace(found, length=found.length + end - at - 1)
    try:
        return _single(context, row[at], row[at + 1 : at + 2])
    except Unknown:
        words = [word for word, _ in runs(row, at) if word.text.isalpha() and word.text.isupper()]
        if not words:
            raise
        refusal = unknown(written((words[0],)))
        raise Unknown(f"{refusal.cause}, nor is {row[at].text}", refusal.hint) from None


def _if_known(context: Context, head: Atom, following: Row) -> Symbol | None:
    try:
        return _single(context, head, following)
    except Unknown:
        if head.kind == WORD and lookup.meaning(context, Shape(head)):
            raise
        return None


def _as_a_product(context: Context, row: Row) -> list[Expr]:
    """The factors of a run of letters, if each is known."""
    if not row[-1].is_symbol:
        return [first.expr, context.value(row[-1:])] if (first := _whole_run(context, row[:-1])) and row[-1].sup else []
    for cut in range(1, len(row)):
        if first := _whole_run(context, row[:cut]):
            last = _whole_run(context, row[cut:])
            if rest := [last.expr] if last else _as_a_product(context, row[cut:]):
                return [first.expr, *rest]
    return []


def _whole_run(context: Context, row: Row) -> Symbol | None:
    return _if_known(context, next(runs(row, 0), (row[0], 1))[0], ())


def _single(context: Context, head: Atom, following: Row) -> Symbol:
    fence = following[0] if following and following[0].kind == FENCE else None
    if fence is not None and (found := _with_brackets(context, head, fence)) is not None:
        if fence.sub is not None or fence.primes or (found.power and (fence.sup or written(found.power) == "-1")):
            raise InputError(f"the scripts of {written((head, fence))} are not read")
        return Symbol(found.expr, found.power or fence.sup, 2)
    is_e_to_a_power = head.text == "e" and head.sup is not None and head.sub is None and not head.marks
    if not (is_e_to_a_power and head.kind == WORD) and (own := _plain(context, head)) is not None:
        if is_e_to_a_power and not own.has_superscript and not _is_a_count(context, head.sup or ()):
            hint = "write \\exp for the first, and (e) for the second"
            raise two_readings(written((head,)), "an exponential", f"a power of {to_text(own.expr)}", hint)
        if head.primes and not own.has_primes:
            if fence is not None and context.vocabulary.has_clocks and is_call(own.expr, "P"):
                _require_a_course_in_time(context, own.expr, head, fence, is_the_clock=False)
            raise unknown(written((head,)))
        if fence is not None and fence.text == "(":
            _require_a_factor(context, own.expr, head, fence)
        return Symbol(own.expr, None if own.has_superscript else head.sup)
    if (expr := _conventional(context, head)) is not None:
        return Symbol(expr, None if head.text == "e" else head.sup)
    is_argument = fence is not None and (fence.text == "[" or len(fence.args[0]) == 1)
    raise unknown(written((head, *following) if is_argument else (head,)))


def _is_a_count(context: Context, exponent: Row) -> bool:
    """Or the length of a rising or a falling power."""
    return written(exponent).startswith(("\\bar", "\\underline")) or context.subscript(exponent) is not None


def _plain(context: Context, head: Atom) -> Meaning | None:
    """What it means without brackets."""
    words, letter = context.vocabulary, head.spelling
    if head.kind == LETTER and head.sub is None and not head.marks:
        is_index = letter in context.bound or letter in words.aliased
        if context.is_inside and letter in words.variables and is_index and letter not in context.renamed:
            raise IndexClash(letter)
        if name := context.bound.get(letter) or context.renamed.get(letter):
            return Meaning(tree.name(name))
    return lookup.meaning(context, Shape(head))


def _conventional(context: Context, head: Atom) -> Expr | None:
    """What a symbol means by custom, if nothing else gives it a meaning."""
    if head.primes:
        return None
    if head.text == "e" and head.sup is not None and head.sub is None and not head.marks:
        return tree.node("exp", context.value(head.sup))
    if head.marks[-1:] == ("dot",) and (own := _plain(context, replace(head, marks=head.marks[:-1]))):
        return operators.in_time(context.vocabulary, own.expr)
    if head.sub is None:
        return None
    if head.text == "F" and head.marks == ("mathcal",):
        name = written(head.sub)
        model = context.vocabulary.definition
        return tree.node("flow", tree.name(name)) if name in (*model.transitions, *model.prism.actions) else None
    if head.text in ("I", "\\chi") and has_sign(inner := unbraced(head.sub), RELATIONS):
        return context.condition(inner)
    if head.text == "\\delta" and not head.marks and len(pair := entries(head.sub, 2)) == 2:
        first, second = map(context.subscript, pair)
        if first is not None and second is not None and first.names | second.names:
            return tree.node("eq", first, second)
    return None


def unbraced(row: Row) -> Row:
    return row[0].args[0] if len(row) == 1 and row[0].is_fence("(", "[", "\\{") and row[0].is_bare else row


def _with_brackets(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    """What it means if the brackets are its arguments."""
    is_index = head.spelling in context.bound and head.sub is None and not head.marks
    if not fence.is_fence("(", "[", "\\{"):
        return None
    if not is_index and (found := _function(context, head, fence)):
        return found
    if not is_index and (expr := _operator(context, head, fence)) is not None:
        return Symbol(expr, head.sup)
    if fence.text == "\\{":
        return None
    if context.has_densities and fence.text == "(" and (found := _in_elapsed_times(context, head, fence)):
        return found
    if found := _of_a_law(context, head, fence) or _transform(context, head, fence):
        return found
    return (_of_a_state(context, head, fence) or _at_a_time(context, head, fence)) if fence.text == "(" else None


def _in_elapsed_times(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    """A density such as P_n(x), P_n(0) or P_n'(x), or the hazard rate h_B(x)."""
    slots = entries(fence.args[0])
    found = (_time(context, slot) for slot in slots if lone_letter(slot) in ELAPSED or written(slot) == "0")
    times = [time for time in found if time is not None]
    if len(times) != len(slots) or head.sup is not None or head.marks:
        return None
    if head.text == "h" and not head.primes and written(head.sub or ()) in context.vocabulary.definition.laws:
        return Symbol(call(f"h_{written(head.sub or ())}", *times), None)
    own = _plain(context, replace(head, primes=0))
    if own is None or not is_call(own.expr, "P") or head.primes > 1 or (head.primes and len(times) > 1):
        return None
    density = call("P", *own.expr.args, *times)
    return Symbol(tree.node("diff", density, *times) if head.primes else density, None)


def _function(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    found, inner = lookup.meaning(context, Shape(head, fence)), fence.args[0]
    if found is None:
        return None
    if len(inner) > 1 and not has_sign(inner, (",", ";")) and fence.text == "(":
        alone, factor = _plain(context, head), context.known(inner)
        if alone is not None and factor is not None and not operators.is_random(context.vocabulary, alone.expr):
            hint = "write \\cdot before a factor, and a subscript for an argument"
            raise two_readings(written((head, fence)), found.expr, tree.mul(alone.expr, factor), hint)
    expr = found.expr
    if head.primes and not found.has_primes:
        expr = _differentiated(context, head, fence)
    return Symbol(expr, None if found.has_superscript else head.sup)


def _differentiated(context: Context, head: Atom, fence: Atom) -> Expr:
    """G'(1), for a function of one real argument."""
    words, point = context.vocabulary, context.value(fence.args[0])
    with context.binding("\\argument", is_real=True) as x:
        found = lookup.meaning(context, Shape(head, replace(fence, args=((Atom(LETTER, "\\argument"),),))))
    if found is None:
        raise unknown(written((head, fence)))
    if point == TIME and words.is_measured(found.expr) and head.primes == 1:
        return operators.in_time(words, substitute(found.expr, {x: TIME}))
    expr = words.notation.inline(found.expr)
    for _ in range(head.primes):
        if (slope := operators.in_the_argument(expr, x)) is None:
            raise InputError(f"the derivative {written((head, fence))} is not read")
        expr = slope
    return words.applied(expr, {x: point})


def _operator(context: Context, head: Atom, fence: Atom) -> Expr | None:
    """A mean, a probability, a random time or a root."""
    words, inner, text = context.vocabulary, fence.args[0], head.text
    is_free = bool(head.marks) or text not in words.names
    if head.primes:
        return None
    if text == "root" and head.sub is not None and len(ends := split(head.sub, "<")) == 3 and lone_letter(ends[1]):
        low, high = context.value(ends[0]), context.value(ends[2])
        with context.binding(lone_letter(ends[1]), is_real=True) as name:
            return call("root", context.value(inner), tree.name(name), low, high)
    if text == "W" and head.marks == ("mathcal",) and written(head.sub or ()) in words.definition.transitions:
        with context.inside():
            return call("wait", tree.name(written(head.sub or ())), context.value(inner))
    if head.sub is not None:
        return _spelt_with_a_subscript(context, head, inner)
    is_event = has_sign(inner, RELATIONS - {"\\to"}) or has_sign(inner, ("and", "or", "not"))
    if text in ("I", "\\chi") and is_event:
        return context.condition(inner)
    if text in ("T", "S") and head.marks == ("mathcal",):
        with context.inside():
            return call("passage" if text == "T" else "stay", context.condition(inner))
    if text == "\\Pr" or (text == "P" and (is_event or head.marks == ("mathbb",))):
        with context.inside():
            return operators.probability(words, context.condition(inner))
    is_mean = text == "E" and head.marks in ((), ("mathbb",), ("mathbf",))
    if is_free and (is_mean or text in ("Var", "var")):
        if is_mean and not head.marks and _plain(context, head):
            return None
        if is_mean and fence.text == "(" and fence.sup is not None and has_sign(inner, ("+", "-")):
            readings = "the power is taken of the mean", "the mean of the power"
            raise two_readings(written((head, fence)), *readings, "write E[...] around all that it takes")
        try:
            with context.inside():
                x = context.value(inner)
        except Unknown:
            raise unknown(written((replace(head, sup=None), replace(fence, sup=None)))) from None
        return operators.mean(words, x) if is_mean else operators.variance(words, x)
    return None


def _spelt_with_a_subscript(context: Context, head: Atom, inner: Row) -> Expr | None:
    """P_r(event), as some write Pr."""
    if written((head,)) != "P_r" or not has_sign(inner, RELATIONS):
        return None
    with context.inside():
        return operators.probability(context.vocabulary, context.condition(inner))


def _stripped(head: Atom) -> tuple[Atom, Row] | None:
    """The symbol of which this is a transform, and the rest of its superscript."""
    if head.sup and head.sup[0].is_sign("*"):
        return replace(head, sup=None, primes=0), head.sup[1:]
    if head.marks[-1:] in _TRANSFORM_MARKS:
        return replace(head, marks=head.marks[:-1], sup=None, primes=0), head.sup or ()
    return None


def _of_a_law(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    """B*(s) and its derivatives, X(z), and B(t)."""
    words = context.vocabulary
    base, rest = _stripped(head) or (replace(head, sup=None, primes=0), head.sup or ())
    function = "lst" if _stripped(head) else ""
    if head.marks == ("mathcal",) and head.text in ("L", "G") and head.sub is not None and not function:
        subject, function = context.known(head.sub), "lst" if head.text == "L" else "pgf"
    elif head.text == "f" and head.sub is not None and not head.marks and not function:
        subject, function = context.known(head.sub), "density"
    else:
        subject = own.expr if (own := _plain(context, base)) else None
    if subject is None or not operators.is_random(words, subject):
        return None
    law = words.notation.scope.laws.get(subject.name)
    is_count = law is not None and law.is_count
    if head.marks[-1:] == ("bar",) or (function == "lst" and is_count):
        other = "its generating function" if is_count else "the tail of its distribution"
        raise two_readings(written((head, fence)), "its Laplace transform", other, "say which in 'symbols'")
    function, x = function or ("pgf" if is_count else "cdf"), context.value(fence.args[0])
    rates = {own.rate.name for own in words.definition.transitions.values() if own.rate.op == "name"}
    if function == "cdf" and not x.names.isdisjoint({"s", "z"} - words.names | rates):
        raise two_readings(written((head, fence)), "its distribution function", "a transform", "say which in 'symbols'")
    is_order = len(rest) == 1 and rest[0].is_fence("(") and rest[0].is_bare
    if (rest and (head.primes or not is_order)) or ((rest or head.primes) and function not in ("lst", "pgf")):
        raise unknown(written((head, fence)))
    order = [context.value(rest[0].args[0])] if rest else [tree.num(head.primes)] if head.primes else []
    return Symbol(call(function, subject, x, *order), None)


def _transform(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    """The Laplace transform in time of a measure, as in P*_n(s)."""
    words, stripped = context.vocabulary, _stripped(head)
    if stripped is None or stripped[1] or head.primes or fence.text != "(":
        return None
    x = context.known(fence.args[0])
    if x is None or not ("s" in x.names - words.names or (head.sup and x.names <= words.definition.parameters.keys())):
        return None
    base = stripped[0]
    timed = lookup.meaning(context, Shape(base, replace(fence, args=((Atom(LETTER, "t"),),))))
    own = timed or _plain(context, base)
    if own is None or not words.is_measured(own.expr):
        return None
    measure = operators.at_no_time(own.expr, TIME)
    if "t" in measure.names - words.names:
        return None
    if timed is None:
        _require_a_course_in_time(context, measure, head, fence, is_the_clock=False)
    return Symbol(operators.laplace(words, measure, x), None)


def _of_a_state(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    """P(i, n), P(i, n, t), and the generating function P(z) with its derivatives."""
    words, slots = context.vocabulary, entries(fence.args[0])
    if head.sub is not None or not lookup.is_probability_letter(context, head):
        return None
    time = _time(context, slots[-1]) if len(slots) == len(words.variables) + 1 and lone_letter(slots[-1]) else None
    state = lookup.probability(context, head, slots[:-1] if time is not None else slots)
    if state is not None and time is not None:
        return _timed(context, state, time, head, fence)
    if state is not None and not head.primes:
        context.styles.add((head.spelling, "number" if written(fence.args[0]) in ("0", "1") else "index"))
        return Symbol(state, head.sup)
    (name, variable), *others = words.variables.items()
    arguments = ("z", "1") if head.primes else ("z",)
    if others or variable.labels or written(fence.args[0]) not in arguments or "z" in words.names or head.sup:
        return None
    context.styles.add((head.spelling, "z"))
    z, n, order = context.value(fence.args[0]), tree.name(name), tree.num(head.primes)
    if not head.primes:
        return Symbol(tree.node("mean", tree.node("pow", z, n)), None)
    falling = tree.mul(*(tree.sub(n, tree.num(k)) for k in range(head.primes)))
    term = falling if z == ONE else tree.mul(falling, tree.node("pow", z, tree.sub(n, order)))
    return Symbol(tree.node("mean", term), None)


def _time(context: Context, row: Row) -> Expr | None:
    letter = lone_letter(row)
    if letter == "t" or context.bound.get(letter) in context.reals:
        found = context.value(row)
        return None if context.is_whole(found) else found
    return {"0": ZERO, "\\infty": INF}.get(written(row))


def _at_a_time(context: Context, head: Atom, fence: Atom) -> Symbol | None:
    time, words = _time(context, fence.args[0]), context.vocabulary
    is_dotted = head.marks[-1:] == ("dot",)
    own = _plain(context, replace(head, marks=head.marks[:-1]) if is_dotted else head) if time is not None else None
    if own is None or time is None:
        return None
    if context.is_inside and words.depends_on_state(own.expr) and not head.primes and not is_dotted:
        return Symbol(tree.node("at", own.expr, time), head.sup)
    if not words.is_measured(own.expr):
        return None
    own_head = replace(head, sup=None if own.has_superscript else head.sup, primes=0 if own.has_primes else head.primes)
    return _timed(context, own.expr, time, own_head, fence)


def _timed(context: Context, measure: Expr, time: Expr, head: Atom, fence: Atom) -> Symbol:
    _require_a_course_in_time(context, measure, head, fence, is_the_clock=time == TIME)
    order = head.primes + head.marks.count("dot")
    if order > 1 or (order and time != TIME):
        raise InputError(f"{written((head, fence))} is not read", "a derivative is the first, and at the time t")
    if order:
        return Symbol(operators.in_time(context.vocabulary, measure), head.sup)
    return Symbol(measure if time == INF else tree.node("at", measure, time), head.sup)


def _require_a_course_in_time(context: Context, measure: Expr, head: Atom, fence: Atom, is_the_clock: bool) -> None:
    """W(t) is by custom the distribution of a wait, and P_n(x) with general times a density."""
    words, text = context.vocabulary, written((head, fence))
    if words.has_clocks and not is_the_clock:
        hint = "a density is read only in the steady state, as P_n(x) or P_n(0), in a paper that has the first"
        raise InputError(f"{text} may be a density in an elapsed time, since the model has general times", hint)
    parts = words.written_out(measure, measures=True).walk()
    if head.text == "W" or any(node.op == "time_to" or is_call(node, *tree.RANDOM_TIMES) for node in parts):
        refusal = two_readings(text, f"of the measure {to_text(measure)} in time", "of the law of a random time", "")
        raise Unknown(refusal.cause, "say which in 'symbols'")


def _require_a_factor(context: Context, expr: Expr, head: Atom, fence: Atom) -> None:
    """Refuse brackets after a symbol that may hold its argument."""
    words, inner = context.vocabulary, fence.args[0]
    is_lone = len(inner) == 1 and inner[0].kind != FENCE and not inner[0].args and inner[0].sup is None
    is_list = has_sign(inner, (",", ";"))
    x = None if is_list else context.known(inner)
    if words.has_clocks and is_lone and is_call(expr, "P"):
        _require_a_course_in_time(context, expr, head, fence, is_the_clock=False)
    if is_list or (is_lone and fence.sup is None):
        is_argument = True
    elif x is None:
        is_argument = False
    elif words.is_measured(expr):
        is_shift = x.op == "add" and len(x.args) == 2 and x.args[0].op == "name" and x.args[1].op == "num"
        of_a_size = is_shift and context.is_whole(x) and (not is_call(expr, "P") or not words.depends_on_state(x))
        of_a_size = of_a_size and (not is_call(expr, "P") or x.names.isdisjoint(context.bound.values()))
        is_needless = not has_sign(inner, ("+", "-"))
        is_argument = (
            of_a_size or not x.names.isdisjoint({"t", "s"} - words.names) or (is_needless and fence.sup is None)
        )
    else:
        has_an_index = words.depends_on_state(x) or not x.names.isdisjoint(context.bound.values())
        is_argument = written((head,)) in ("P", "\\pi") and context.is_whole(x) and has_an_index
    if is_argument:
        text = written((head, replace(fence, sup=None)))
        product = f"{to_text(expr)} times {written(inner)}"
        hint = "write \\cdot before a factor, or give the function in 'symbols'"
        raise Unknown(two_readings(text, f"a function of {written(inner)}", product, "").cause, hint)
