"""The old home of `LinearTerms`."""

from derive.chain.linear import LinearTerms

__all__ = ["LinearTerms"]
