"""Closed forms, certified values, kernels and a referee for continuous-time Markov chains.

>>> import derive
>>> chain = derive.load("mmck").chain(c=1, K=2)
>>> chain.solve({"lambda": 1, "mu": 2}, exact=True)["blocking"]
1/7
"""

from typing import TYPE_CHECKING

from derive.errors import DeriveError, InputError, LimitError
from derive.limits import with_limits

if TYPE_CHECKING:
    from derive.api import Chain, Model, assert_holds, check, load, models

__version__ = "0.2.0"
__all__ = [
    "Chain",
    "DeriveError",
    "InputError",
    "LimitError",
    "Model",
    "assert_holds",
    "check",
    "load",
    "models",
    "with_limits",
]


def __getattr__(name: str) -> object:
    """The API and its libraries are imported on first use, so that `derive --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'derive' has no attribute '{name}'")
    from derive import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
