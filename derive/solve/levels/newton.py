"""G for many phases: found in doubles, refined by Newton's method with residuals in balls, and then proved.

For any matrix X, put N = -(A_same + A_up X)^-1 and R = N A_up, and let E be N times the residual of X. Then X + D
solves the equation if

    D = E + R D X + R D^2.

The inverse of D -> D - t R D X has a norm of at most S = sum_k |R^k| |X^k|, for all |t| <= 1. If 4 S^2 |R| |E| < 1,
there is such a D with |D| <= 2 S |E|, by contraction, and the same map for X + D can be inverted too. So the
eigenvalues of X + D are smaller than all other zeros of the equation, which only those of G are.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from derive import limits
from derive.language.balls import Imprecise, working_precision
from derive.solve.certified import BallField
from derive.solve.levels.matrices import inverse, norm, widened

_MOST_DOUBLINGS = 40
_ROUGH_BITS = 64  # of the bounds
_LEAST_GAIN = 2.0**-16  # by which each step must shrink the residual


def proved(down: arb_mat, same: arb_mat, up: arb_mat) -> arb_mat:
    """Raises Imprecise where doubles do not find it, or the proof fails."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            X, residual = _refined(down, same, up)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise Imprecise from None
    with working_precision(_ROUGH_BITS):
        N = inverse(BallField(), -(same + up * X))
        R = N * up
        S, E = _sum_of_norms(R, X), norm(N) * residual
        if not 4 * S * S * norm(R) * E < 1:
            raise Imprecise
    return widened(X, 2 * S * E)


def _sum_of_norms(R: arb_mat, X: arb_mat) -> arb:
    """An upper bound of S. With q_j the term 2^j, the terms below 2^j add up to (1 + q_0)...(1 + q_(j-1)) at most."""
    product = arb(1)
    for _ in range(_MOST_DOUBLINGS):
        limits.checkpoint()
        if (q := norm(R) * norm(X)) < 0.9:
            return product / (1 - q)
        product, R, X = product * (1 + q), R * R, X * X
    raise Imprecise


def _refined(down: arb_mat, same: arb_mat, up: arb_mat) -> tuple[arb_mat, arb]:
    """X, and the norm of its residual."""
    A_down, A_same, A_up = map(_doubles, (down, same, up))
    G = _reduced(A_down, A_same, A_up)
    N = np.linalg.inv(-A_same - A_up @ G)
    powers = [(N @ A_up, G)]
    while len(powers) < _MOST_DOUBLINGS and abs(powers[-1][0]).max() * abs(powers[-1][1]).max() > 1e-20:
        powers.append((powers[-1][0] @ powers[-1][0], powers[-1][1] @ powers[-1][1]))
    X, before, enough = _balls(G), arb("inf"), norm(same) * arb(2) ** (12 - ctx.prec)
    while True:
        limits.checkpoint()
        residual = down + (same + up * X) * X
        if (size := norm(residual)) < enough:
            return X, size
        if not size < before * _LEAST_GAIN:
            raise Imprecise
        D = N @ _doubles(residual * (1 / size))
        for R, Y in powers:
            D += R @ D @ Y
        X, before = (X + _balls(D) * size).mid(), size


def _reduced(down: Any, same: Any, up: Any) -> Any:
    """Logarithmic reduction, in doubles."""
    L, H = np.linalg.solve(-same, down), np.linalg.solve(-same, up)
    G, T = L, H
    for _ in range(_MOST_DOUBLINGS):
        if abs(T).max() * abs(L).max() ** 2 < 1e-20:
            return G
        leave = np.linalg.inv(np.eye(len(G)) - H @ L - L @ H)
        L, H = leave @ L @ L, leave @ H @ H
        G, T = G + T @ L, T @ H
    raise Imprecise


def _doubles(matrix: arb_mat) -> Any:
    return np.array(list(map(float, matrix.entries()))).reshape(matrix.nrows(), matrix.ncols())


def _balls(matrix: Any) -> arb_mat:
    rows: list[list[float]] = matrix.tolist()
    return arb_mat(rows)
