"""G, the least non-negative solution of A_down + A_same G + A_up G^2 = 0.

**In balls**, by logarithmic reduction (Latouche and Ramaswami, 1993). Write the equation as G = L + H G^2. Eliminating
every second block gives the same equation for G^2, with new L and H, and so on. After k steps, with Y = G^(2^k),

    G = L_0 + H_0 L_1 + ... + H_0...H_(k-1) L_k + H_0...H_k Y^2.

If 4 |H_k| |L_k| < 1, then L_k - zI + H_k z^2 has as many zeros within |z| < 2 |L_k| as there are phases (Rouche). The
eigenvalues of Y are its smallest zeros, so they are these, and |Y| <= 2 |L_k| follows from Y = L_k + H_k Y^2. That
bounds the last term from both sides.

The steps needed grow as the drift of a lasting class nears 0. But if that is not positive, then G 1 = 1, and
G - 1 u, where u 1 = 1, solves an equation of the same kind with this eigenvalue shifted to 0 (He, Meini and Rhee,
2001). So each lasting class is solved by itself, and then the other phases, which are left for good. With many phases,
`newton` is tried first.

**In rationals**, the entries are guessed from narrow balls. A solution with no negative entry and no row sum above 1 is
G, if its powers tend to 0 where the drift is positive.

**Derivatives** of G, and its entries from the other phases into the lasting ones, solve X = C + R X G.
"""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq_mat

from derive import limits
from derive.language.balls import Imprecise, fraction, rational
from derive.solve.arithmetics import Field, NotExact, Rationals
from derive.solve.certified import BallField
from derive.solve.duals import Duals
from derive.solve.levels.matrices import (
    DualMatrix,
    Matrix,
    identity,
    inverse,
    is_contracting,
    norm,
    part,
    solution,
    sparse,
    widened,
)

_BALLS = BallField()
_MANY_PHASES = 32  # from which `newton` saves more than it takes to import NumPy
_MOST_UNKNOWNS = 900  # of an equation X = C + R X G in rationals


class Generator(NamedTuple):
    """The rates to the block below, within a block (with the diagonal), and to the block above."""

    down: Matrix
    same: Matrix
    up: Matrix

    def on(self, field: Field, rows: Sequence[int], columns: Sequence[int]) -> "Generator":
        return Generator(*(part(field, matrix, rows, columns) for matrix in self))

    def at(self, G: Matrix) -> Matrix:
        return self.down + (self.same + self.up * G) * G

    def N(self, field: Field, G: Matrix) -> Matrix:
        return inverse(field, -(self.same + self.up * G))


class Lasting(NamedTuple):
    """A lasting class of phases, and the sign of the mean drift of the level in it."""

    phases: list[int]
    drift: int


def in_balls(A: Generator, classes: Sequence[Lasting]) -> arb_mat:
    size = A.same.nrows()
    entries: list[tuple[int, int, arb]] = []

    def found(block: arb_mat, rows: Sequence[int], columns: Sequence[int]) -> arb_mat:
        entries.extend((i, j, x) for i, row in zip(rows, block.tolist()) for j, x in zip(columns, row))
        return block

    for phases, drift in classes:
        own = A.on(_BALLS, phases, phases)
        G = _shifted(own, drift) if drift <= 0 else _reduced(own)
        if len(phases) == size:
            return G
        found(G, phases, phases)
    lasting = sorted(i for phases, _ in classes for i in phases)
    if others := sorted(set(range(size)).difference(lasting)):
        G_lasting = part(_BALLS, sparse(_BALLS, size, size, entries), lasting, lasting)
        own = A.on(_BALLS, others, others)
        G = found(_reduced(own), others, others)
        if lasting:
            N = own.N(_BALLS, G)
            found(
                stein(_BALLS, N * own.up, N * A.on(_BALLS, others, lasting).at(G_lasting), G_lasting), others, lasting
            )
    whole: arb_mat = sparse(_BALLS, size, size, entries)
    return whole


def _shifted(A: Generator, drift: int) -> arb_mat:
    size = A.same.nrows()
    Q = arb_mat(size, size, [arb(1) / size] * size**2)
    try:
        return _reduced(Generator(A.down - A.down * Q, A.same + A.up * Q, A.up)) + Q
    except Imprecise:  # a step of the shifted reduction may be singular, which the plain one never is
        if not drift:
            raise
        return _reduced(A)


def _reduced(A: Generator) -> arb_mat:
    if A.same.nrows() >= _MANY_PHASES:
        from derive.solve.levels import newton

        with suppress(Imprecise):
            return newton.proved(*A)
    unit, small = identity(_BALLS, A.same.nrows()), arb(2) ** (4 - ctx.prec)
    leave = inverse(_BALLS, -A.same)
    L, H = leave * A.down, leave * A.up
    G, T = L, H
    for _ in range(ctx.prec):
        limits.checkpoint()
        size = norm(L)
        Y = 2 * size if 4 * size * norm(H) < 1 else arb(2)
        if (error := norm(T) * Y * Y) < small:
            return widened(G, error)
        leave = solution(unit - H * L - L * H, unit)
        L, H = leave * (L * L), leave * (H * H)
        G, T = G + T * L, T * H
    raise Imprecise


def in_rationals(A: Generator, classes: Sequence[Lasting], G: arb_mat) -> fmpq_mat | None:
    """G, if the balls are narrow enough to show its entries as fractions."""
    guesses = []
    for ball in G.entries():
        guess = fraction(ball.mid().fmpq()).limit_denominator(1 << ctx.prec // 3)
        if guess < 0 or not ball.overlaps(arb(rational(guess))):
            return None
        guesses.append(guess)
    size, field = G.nrows(), Rationals()
    exact = fmpq_mat(size, size, list(map(rational, guesses)))
    if any(sum(guesses[k : k + size], Fraction()) > 1 for k in range(0, size**2, size)) or any(A.at(exact).entries()):
        return None
    rising = (part(field, exact, phases, phases) for phases, drift in classes if drift > 0)
    return exact if all(is_contracting(field, block) for block in rising) else None


def with_slopes(field: Field, A: Generator, G: Matrix) -> Matrix:
    """G in an arithmetic of dual numbers, from its value in the innermost one."""
    if not isinstance(field, Duals):
        return G
    values, slopes = Generator(*(matrix.value for matrix in A)), Generator(*(matrix.slope for matrix in A))
    G = with_slopes(field.base, values, G)
    N = values.N(field.base, G)
    return DualMatrix(G, stein(field.base, N * values.up, N * slopes.at(G), G))


def stein(field: Field, R: Matrix, C: Matrix, G: Matrix) -> Matrix:
    """X = C + R C G + R^2 C G^2 + ..., where the spectral radii of R and G have a product below 1."""
    if isinstance(field, Duals):
        X = stein(field.base, R.value, C.value, G.value)
        return DualMatrix(
            X, stein(field.base, R.value, C.slope + R.slope * X * G.value + R.value * X * G.slope, G.value)
        )
    if isinstance(field, Rationals):
        return _stein_in_rationals(R, C, G)
    X, small = C, arb(2) ** (4 - ctx.prec)
    for _ in range(ctx.prec):  # X is the sum of 2^k terms, and R and G are the powers 2^k
        limits.checkpoint()
        if (ratio := norm(R) * norm(G)) < small:
            return widened(X, norm(X) * ratio / (1 - ratio))
        X, R, G = X + R * X * G, R * R, G * G
    raise Imprecise


def _stein_in_rationals(R: fmpq_mat, C: fmpq_mat, G: fmpq_mat) -> fmpq_mat:
    size = C.nrows()
    if size**2 > _MOST_UNKNOWNS:
        raise NotExact("an exact derivative is not available with so many phases", "ask for digits")
    pairs = [(i, j) for i in range(size) for j in range(size)]
    system = fmpq_mat([[int((i, j) == (k, n)) - R[i, k] * G[n, j] for k, n in pairs] for i, j in pairs])
    try:
        return fmpq_mat(size, size, system.solve(fmpq_mat(size**2, 1, C.entries())).entries())
    except ZeroDivisionError:
        raise NotExact("an exact derivative is not available where phases drift both ways", "ask for digits") from None
