"""The former place of `numbers_at`."""

from derive.audit.values import numbers_at

__all__ = ["numbers_at"]
