"""The generator as a SymPy matrix."""

from typing import Any

import sympy

from derive import limits
from derive.chain.linear import LinearTerms
from derive.chain.markov import MarkovChain, merged
from derive.language.symbolic import to_sympy
from derive.language.tree import Expr


def generator(chain: MarkovChain) -> Any:
    """Q[i, j] is the rate from state i to state j, and each row sums to zero."""
    atoms: dict[Expr, Any] = {}

    def entry(terms: LinearTerms, sign: int) -> Any:
        limits.checkpoint(0)
        for atom, _ in terms:
            if atom not in atoms:
                atoms[atom] = to_sympy(atom, chain.definition.symbols)
        return sympy.Add(*(sympy.Rational(sign * c.numerator, c.denominator) * atoms[atom] for atom, c in terms))

    entries = {}
    rows: dict[int, list[LinearTerms]] = {}
    for (i, j), terms in chain.entries().items():
        entries[i, j] = entry(terms, 1)
        rows.setdefault(i, []).append(terms)
    for i, row in rows.items():
        entries[i, i] = entry(merged(*row), -1)
    return sympy.ImmutableSparseMatrix(len(chain), len(chain), entries)
