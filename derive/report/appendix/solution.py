"""The section that solves the chain: a product form with its cases, or a recursive scheme and a worked example."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from derive import limits
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError, LimitError
from derive.forms.fixed.formula import ClosedForm, closed_form
from derive.language import tree
from derive.language.rewrite import substitute
from derive.language.tree import Expr
from derive.report.appendix import evidence, product
from derive.report.appendix.model import measure_symbol
from derive.report.appendix.writer import AppendixWriter, Row, point, span
from derive.report.document import Inline, Math
from derive.report.examples import small_chains
from derive.report.latex import branches
from derive.solve import blocks
from derive.solve.network import class_structure

_WORKED_STATES, _WORKED_MEASURES = 12, 2
_WORKED_TERMS, _WORKED_SIZE = 900, 420  # of a formula when it is expanded, and the nodes of all that is printed
_PASSAGES = frozenset({"time_to", "reach", "total"})


def solution(author: AppendixWriter) -> None:
    if derivation := product.derived(author):
        product.write(author, derivation)
    else:
        _scheme(author)
        _worked(author)


def _level(author: AppendixWriter, chain: MarkovChain) -> str | None:
    """A variable that no transition changes by more than 1, at any sizes."""
    with suppress(DeriveError):
        own = author.level if author.level and not blocks.skipped_level(chain, author.level) else None
        level = blocks.choose_level(chain, blocks.RECURSION, own)
        n = tree.name(level)
        steps = (n, tree.add(n, tree.ONE), tree.add(tree.ONE, n), tree.sub(n, tree.ONE))
        moves = [new for t in author.scope.transitions.values() for name, new in t.to if name == level]
        plain = all(value in steps for new in moves for value, _ in branches(new))
        if (plain or not chain.sizes) and not author.definition.variables[level].labels:
            return level
    return None


def _scheme(author: AppendixWriter) -> None:
    try:
        chain = author.chain
    except LimitError:
        if author.scope.unbounded or not author.small_chains:
            raise
        chain = author.small_chains[0]
    shape, unused = class_structure(chain, frozenset()), author.notation.unused
    q = f"\\hat{{{author.printer.indexed['Q']}}}"
    x, b = (f"\\mathbf{{{letter}}}" for letter in "xb")
    system = Math(f"{x} {q} = -{b}")
    if shape.transient:
        text: list[Inline] = [
            "The chain has transient states. Let ",
            Math(q),
            " be the generator restricted to them, and ",
        ]
        text += [Math(b), " the initial distribution. The solution of ", system, " holds the mean time spent in each. "]
        text += ["Its product with the rates into a closed class is the probability of ending there."]
    else:
        text = ["Let ", Math(q), " be the generator without the row and the column of the initial state, and let "]
        text += [Math(b), " hold the rates out of that state. If the chain is irreducible, the solution of ", system]
        text += [
            " holds the long-run probabilities divided by that of the initial state, and normalising gives them all."
        ]
    if any(node.op in _PASSAGES for expr in author.measures.values() for node in expr.walk()):
        text += [
            " For the time until a condition first holds, remove instead the states that meet it, and let ",
            Math(b),
        ]
        text += [" be the initial distribution: the mean time is the sum of the entries of ", Math(x), "."]
    author.say(*text)
    if level := _level(author, chain):
        n = author.notation[level]
        u, f, c = (f"\\mathbf{{{letter}}}" for letter in "UFc")
        author.say(
            *("No transition changes ", Math(n), " by more than 1, so ", Math(q), " is block-tridiagonal in it. "),
            *("From the highest level down, with the terms of levels that do not exist left out, compute",),
        )
        labels = author.written(
            (f"{u}_{{{n}}}", f"= {q}_{{{n},{n}}} + {f}_{{{n}+1}} {q}_{{{n}+1,{n}}},", "scheme-U"),
            (f"{f}_{{{n}}}", f"= -{q}_{{{n}-1,{n}}} {u}_{{{n}}}^{{-1}},", "scheme-F"),
            (f"{c}_{{{n}}}", f"= -({b}_{{{n}}} + {c}_{{{n}+1}} {q}_{{{n}+1,{n}}}) {u}_{{{n}}}^{{-1}},", "scheme-c"),
        )
        author.say("and then, from the lowest level up,")
        labels += author.written((f"{x}_{{{n}}}", f"= {x}_{{{n}-1}} {f}_{{{n}}} + {c}_{{{n}}}.", "scheme-x"))
        evidence.check_recursion(author, chain, level, ("Recursion ", *span(labels)))
        return
    x, b = "x", "b"
    r, e, d = unused("qrg"), unused("ehu"), unused("dDs")
    author.say(
        *("Number the states of ", Math(q), ". Let ", Math(f"{r}_{{i,j}}"), " be the rate from ", Math("i"), " to "),
        *(Math("j"), ", and ", Math(f"{e}_{{i}}"), " the rate from ", Math("i"), " to the states that were removed. "),
        *("Eliminate each state ", Math("k"), " from the last to the first: for all ", Math("i, j < k"), ","),
    )
    author.written(
        (f"{d}_{{k}}", f"= {e}_{{k}} + \\sum_{{j<k}} {r}_{{k,j}},", "scheme-d"),
        (f"{r}_{{i,j}}", f"\\gets {r}_{{i,j}} + {r}_{{i,k}} {r}_{{k,j}}/{d}_{{k}},", "scheme-q"),
        (f"{e}_{{i}}", f"\\gets {e}_{{i}} + {r}_{{i,k}} {e}_{{k}}/{d}_{{k}},", "scheme-e"),
        (f"{b}_{{j}}", f"\\gets {b}_{{j}} + {b}_{{k}} {r}_{{k,j}}/{d}_{{k}}.", "scheme-b"),
    )
    author.say("Nothing is subtracted, so no digits cancel. Then, from the first state to the last,")
    total = f"{b}_{{k}} + \\sum_{{i<k}} {x}_{{i}} {r}_{{i,k}}"
    author.written((f"{x}_{{k}}", f"= \\frac{{1}}{{{d}_{{k}}}} \\biggl({total}\\biggr).", "scheme-x"))


def _candidates(author: AppendixWriter) -> Iterator[MarkovChain]:
    """Chains in which most transitions fire, then any of about four states, then those with a size of 0."""
    chains = [chain for chain in author.small_chains if 1 < len(chain) <= _WORKED_STATES]
    chains.sort(key=lambda chain: (-len(set(chain.owners)), max(len(chain), 5)))
    by_count = {(len(set(chain.owners)), len(chain)): chain for chain in reversed(chains)}
    chains = [chain for chain in chains if chain in by_count.values()]
    yield from chains[:4] + sorted(chains[4:], key=lambda chain: abs(len(chain) - 4))[:4]
    ones = dict.fromkeys(author.definition.sizes, 1)
    for name in ones:
        yield from (c for c in small_chains(author.definition, {}, ones | {name: 0}) if 1 < len(c) <= _WORKED_STATES)


def _worked(author: AppendixWriter) -> None:
    """Closed forms at the most telling sizes at which they are short."""
    for chain in _candidates(author):
        if forms := dict(_short_forms(author, chain)):
            break
    else:
        author.say("No closed form of this model is short enough to print.")
        return
    at = author.at_sizes(chain.sizes)
    author.say(
        *(("As an example,", *at, " the") if at else ("The",)),
        f" chain has {len(chain)} states, and its solution gives",
    )
    rows: list[Row] = [
        (
            measure_symbol(author, name) if name else author.probability(_start(chain)),
            form.short,
            None,
            f"{name or 'start'}-example",
        )
        for name, form in forms.items()
    ]
    named = {name: part for form in forms.values() for name, part in form.where}
    labels = author.show(rows, "," if named else ".")
    if named:
        author.say("with")
        labels += author.show(
            [(tree.name(name), part, None, f"{name}-example") for name, part in named.items()], packed=True
        )
    wanted = {name: _measures(author, chain)[name] for name in forms}
    evidence.check_forms(
        author, chain, wanted, {name: _spelt_out(form) for name, form in forms.items()}, ("Closed form ", *span(labels))
    )


def _spelt_out(form: ClosedForm) -> Expr:
    """The formula as it is printed, with its parts put back."""
    expr = form.short
    for name, part in reversed(form.where):
        expr = substitute(expr, {name: part})
    return expr


def _start(chain: MarkovChain) -> list[Expr]:
    return point(chain, chain.states[chain.initial])


def _measures(author: AppendixWriter, chain: MarkovChain) -> Mapping[str, Expr]:
    """Without measures, the example is the probability of the initial state, which has no name."""
    return author.measures or {"": author.probability_of(_start(chain))}


def _short_forms(author: AppendixWriter, chain: MarkovChain) -> Iterator[tuple[str, ClosedForm]]:
    """The first measures whose formulas are short, not constant, and agree in the names of their parts."""
    room, count, named = _WORKED_SIZE, 0, dict[str, Expr]()
    for name, expr in list(_measures(author, chain).items())[:20]:
        with suppress(DeriveError), author.patience(), limits.with_limits(terms=20_000):
            form = closed_form(chain, expr, {})
            if form.terms > _WORKED_TERMS or not form.tree.names:
                continue
            size = form.short.size + sum(part.size for _, part in form.where)
            if size <= room and all(named.get(key, part) == part for key, part in form.where):
                room, count, named = room - 2 * size, count + 1, named | dict(form.where)
                yield name, form
        if count == _WORKED_MEASURES:
            return
