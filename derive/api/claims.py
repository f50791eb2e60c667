"""Verdicts on claims, wherever they come from."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from derive.api.arguments import FileName, Settings
from derive.api.model import Model, load

if TYPE_CHECKING:
    from derive.report.results.audit import Audit


def check(
    source: FileName | Model,
    *claims: object,
    set: Settings | None = None,
    only: str | Iterable[str] | None = None,
    **keys: object,
) -> "Audit":
    """The verdicts on a claims file, on the paper of a catalogue name, or on some claims about a model.

    `set` wins over the [set] of a file, and `only` picks its claims by id. For the rest see `Model.check`.

    >>> derive.check("mmck", printed={"P0": "0.5"}, set={"c": 1, "K": 1, "lambda": 1, "mu": 2}).verdict
    'refuted'
    """
    if isinstance(source, Model):
        return source.check(*claims, set=set, **keys)
    if claims or keys:
        return load(source).check(*claims, set=set, **keys)
    from derive.api import audits

    return audits.judged(*audits.read(source, set), only)


def assert_holds(
    source: FileName | Model,
    *claims: object,
    set: Settings | None = None,
    only: str | Iterable[str] | None = None,
    **keys: object,
) -> "Audit":
    """`check`, for a test: raises AssertionError with the evidence unless every claim is proved or holds.

    >>> len(derive.assert_holds("mmck", "P0 == mu/(lambda + mu)", set={"c": 1, "K": 1}))
    1
    """
    __tracebackhide__ = True  # pytest shows the caller's line
    audit = check(source, *claims, set=set, only=only, **keys)
    if not audit:
        raise AssertionError("\n\n".join(repr(finding) for finding in audit if not finding))
    return audit
