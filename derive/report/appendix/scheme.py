"""How a finite chain is solved: the linear system x Q̂ = -b, by a block recursion or by state elimination."""

from derive.audit.attempts import attempt
from derive.chain.markov import MarkovChain
from derive.errors import DeriveError
from derive.language import tree
from derive.report.appendix import checks
from derive.report.appendix.writer import AppendixWriter, span, when
from derive.report.document import Math
from derive.report.latex import branches
from derive.solve.network import class_structure

_X, _B = "\\mathbf{x}", "\\mathbf{b}"


def write(writer: AppendixWriter) -> None:
    chain = _chain(writer)
    if len(chain) == 1 and not chain.sizes:
        writer.say("The chain has one state, whose probability is 1.")
        return
    q = f"\\hat{{{writer.printer.indexed['Q']}}}"
    _linear_system(writer, chain, q)
    if level := _level(writer, chain):
        _block_recursion(writer, chain, q, level)
    else:
        _elimination(writer, q)


def _chain(writer: AppendixWriter) -> MarkovChain:
    """That of the example; a small one if the example's sizes are not all given, or its states are too many."""
    with attempt(DeriveError) as made:
        process = writer.process
    if made.error is None:
        return process.chain("a recursive scheme")
    if not writer.small_chains:
        raise made.error
    return writer.small_chains[0]


def _linear_system(writer: AppendixWriter, chain: MarkovChain, q: str) -> None:
    system, classes = Math(f"{_X} {q} = -{_B}"), class_structure(chain)
    if classes.transient:
        writer.say(
            "Where no rate is zero, the chain" if writer.definition.parameters else "The chain",
            *(" has transient states", *writer.at_sizes(chain.sizes)),
            *(". Let ", Math(q), " be the generator restricted to them, and ", Math(_B), " the initial distribution. "),
            *("The solution of ", system, " holds the mean time spent in each. "),
            "Its product with the rates into a closed class is the probability of ending there.",
            *when(
                any(len(members) > 1 for members in classes.closed),
                " The states of a class share that in proportion to the solution of the same system, with ",
                *(Math(q), " restricted to the class less one state, whose share is 1, and with the rates out of "),
                *("that state in ", Math(_B), "."),
            ),
        )
    else:
        root = "the initial state" if len(writer.scope.starts) == 1 else "the first start"
        writer.say(
            *("Let ", Math(q), f" be the generator without the row and the column of {root}, and let "),
            *(Math(_B), " hold the rates out of that state. If the chain is irreducible, the solution of ", system),
            f" holds the long-run probabilities divided by that of {root}, and normalising gives them all.",
        )
    if any(node.op == "time_to" for expr in writer.measures.values() for node in expr.walk()):
        writer.say(
            *("For the time until a condition first holds, restrict ", Math(q), " instead to the states that the "),
            *("chain can visit before then, and let ", Math(_B), " be the initial distribution. If the condition is "),
            *("certain to be met, the mean time is the sum of the entries of ", Math(_X), "; if not, it is infinite."),
        )


def _level(writer: AppendixWriter, chain: MarkovChain) -> str | None:
    """A variable that changes, and never by more than 1, at any sizes: that of the blocks, or with most values."""
    extents = {}
    for k, (name, variable) in enumerate(writer.definition.variables.items()):
        if chain.sizes:
            n = tree.name(name)
            steps = (n, tree.add(n, tree.ONE), tree.add(tree.ONE, n), tree.sub(n, tree.ONE))
            moves = (dict(transition.to).get(name, n) for transition in writer.scope.transitions.values())
            is_skip_free = all(value in steps for new in moves for value, _ in branches(new))
        else:
            moves_by = (chain.states[i][k] - chain.states[j][k] for i, j in zip(chain.sources, chain.targets))
            is_skip_free = all(abs(step) <= 1 for step in moves_by)
        if is_skip_free and not variable.labels and (extent := len({state[k] for state in chain.states})) > 1:
            extents[name] = extent
    return writer.level if writer.level in extents else max(extents, key=extents.__getitem__, default=None)


def _block_recursion(writer: AppendixWriter, chain: MarkovChain, q: str, level: str) -> None:
    x, b = _X, _B
    n = writer.notation[level]
    u, f, c = (f"\\mathbf{{{letter}}}" for letter in "UFc")
    writer.say(
        *("No transition changes ", Math(n), " by more than 1, so ", Math(q), " is block-tridiagonal in it. "),
        *("From the highest level down, with the terms of levels that do not exist left out, compute",),
    )
    labels = writer.written(
        (f"{u}_{{{n}}}", f"= {q}_{{{n},{n}}} + {f}_{{{n}+1}} {q}_{{{n}+1,{n}}},", "scheme-U"),
        (f"{f}_{{{n}}}", f"= -{q}_{{{n}-1,{n}}} {u}_{{{n}}}^{{-1}},", "scheme-F"),
        (f"{c}_{{{n}}}", f"= -({b}_{{{n}}} + {c}_{{{n}+1}} {q}_{{{n}+1,{n}}}) {u}_{{{n}}}^{{-1}},", "scheme-c"),
    )
    writer.say("and then, from the lowest level up,")
    labels += writer.written((f"{x}_{{{n}}}", f"= {x}_{{{n}-1}} {f}_{{{n}}} + {c}_{{{n}}}.", "scheme-x"))
    checks.check_recursion(writer, chain, level, ("Recursion ", *span(labels)))


def _elimination(writer: AppendixWriter, q: str) -> None:
    x, b, unused = "x", "b", writer.notation.unused
    r, e, d = unused("qrg"), unused("ehu"), unused("dDs")
    writer.say(
        *("Number the states of ", Math(q), ". Let ", Math(f"{r}_{{i,j}}"), " be the rate from ", Math("i"), " to "),
        *(Math("j"), ", and ", Math(f"{e}_{{i}}"), " the rate from ", Math("i"), " to the states that were removed. "),
        *("Eliminate each state ", Math("k"), " from the last to the first: for all ", Math("i, j < k"), ","),
    )
    writer.written(
        (f"{d}_{{k}}", f"= {e}_{{k}} + \\sum_{{j<k}} {r}_{{k,j}},", "scheme-d"),
        (f"{r}_{{i,j}}", f"\\gets {r}_{{i,j}} + {r}_{{i,k}} {r}_{{k,j}}/{d}_{{k}},", "scheme-q"),
        (f"{e}_{{i}}", f"\\gets {e}_{{i}} + {r}_{{i,k}} {e}_{{k}}/{d}_{{k}},", "scheme-e"),
        (f"{b}_{{j}}", f"\\gets {b}_{{j}} + {b}_{{k}} {r}_{{k,j}}/{d}_{{k}}.", "scheme-b"),
    )
    writer.say("Nothing is subtracted, so no digits cancel. Then, from the first state to the last,")
    total = f"{b}_{{k}} + \\sum_{{i<k}} {x}_{{i}} {r}_{{i,k}}"
    writer.written((f"{x}_{{k}}", f"= \\frac{{1}}{{{d}_{{k}}}} \\biggl({total}\\biggr).", "scheme-x"))
