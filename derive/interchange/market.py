"""The generator as a Matrix Market file: row i has the rates out of state i, and sums to zero."""

from collections.abc import Mapping
from decimal import Context
from fractions import Fraction
from functools import cache

from derive.chain.linear import LinearTerms
from derive.chain.markov import MarkovChain, merged, rate_expr
from derive.interchange.dialect import one_line
from derive.language.balls import Balls, working_precision
from derive.language.evaluate import Evaluator, is_exact
from derive.model.settings import describe
from derive.solve.methods import dead_rates


def entries(chain: MarkovChain) -> list[tuple[int, int, LinearTerms]]:
    """(row, column, rate) from 1, by rows. On the diagonal is the total rate out, without its minus sign."""
    off = chain.entries()
    rows: dict[int, list[LinearTerms]] = {}
    for (i, _), terms in off.items():
        rows.setdefault(i, []).append(terms)
    everything = off | {(i, i): merged(*row) for i, row in rows.items()}
    return [(i + 1, j + 1, terms) for (i, j), terms in sorted(everything.items())]


def heading(chain: MarkovChain, values: Mapping[str, Fraction]) -> list[str]:
    """What the text was made from, for a comment."""
    definition = chain.definition
    lines = [definition.title or definition.name, describe({**chain.sizes, **values})]
    return [one_line(line) for line in lines if line]


def matrix_market(chain: MarkovChain, values: Mapping[str, Fraction]) -> str:
    """Each entry is the double nearest to the true one; past the range of doubles, it has 17 digits."""
    dead_rates(chain, values)  # refuses a rate that is negative or has no value
    evaluate = Evaluator(values, Balls())

    @cache
    def text(terms: LinearTerms) -> str:
        value = evaluate(rate_expr(terms))
        if not is_exact(value):
            mantissa, exponent = value.mid().man_exp()
            value = int(mantissa) * Fraction(2) ** int(exponent)
        if not value:
            return ""
        if 1e-300 < value < 1e300:
            return repr(float(value))
        return format(Context(prec=17, Emin=-(10**9), Emax=10**9).divide(value.numerator, value.denominator), "e")

    with working_precision(1024):
        lines = [f"{i} {j} {'-' if i == j else ''}{text(terms)}" for i, j, terms in entries(chain) if text(terms)]
    notes = [*heading(chain, values), "Rows sum to zero."]
    if len(chain.starts) == 1:
        notes[-1] += f" The initial state is {chain.initial + 1}."
    else:
        with working_precision(1024):
            shares = ((state, text(chain.rates[rate]) or "0") for state, rate in sorted(chain.starts.items()))
            notes += [f"initial probability of state {state + 1}: {share}" for state, share in shares]
    notes += [f"state {k}: {chain.describe(state, with_phases=True)}" for k, state in enumerate(chain.states, 1)]
    head = ["%%MatrixMarket matrix coordinate real general", *(f"% {note[:1000]}" for note in notes)]
    return "\n".join([*head, f"{len(chain)} {len(chain)} {len(lines)}", *lines, ""])
