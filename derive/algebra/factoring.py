"""The factors of a polynomial with whole coefficients. Every caller comes here, and not to FLINT's `factor`."""

from flint import fmpq_mpoly_ctx, fmpz, fmpz_mpoly


def factorise(polynomial: fmpz_mpoly) -> tuple[fmpz, list[tuple[fmpz_mpoly, int]]]:
    """The content, and the irreducible factors with their multiplicities."""
    try:
        return polynomial.factor()
    except OverflowError:  # python-flint 0.9 cannot sort whole factors that differ by 2^31, but can sort rational ones
        context = polynomial.context()
        rationals = fmpq_mpoly_ctx.get(context.names(), context.ordering())
        content, factors = rationals.from_dict(dict(polynomial.terms())).factor()
        return content.p, [(context.from_dict({powers: c.p for powers, c in f.terms()}), k) for f, k in factors]
