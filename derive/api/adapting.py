"""Wherever a method takes settings they may replace laws, and wherever it takes measures they may use t, s and z."""

import inspect
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar, cast

from derive.model.adapted import adapted
from derive.model.expressions import with_expressions
from derive.model.scope import listed

Method = TypeVar("Method", bound=Callable[..., Any])

_SETTINGS = ("parameters", "settings", "defaults")
_MEASURES = ("measure", "measures")


def symbolic(method: Method) -> Method:
    """`adapting`, for a method that gives a formula: a setting may be an expression in other names."""
    return adapting(method, has_expressions=True)


def adapting(method: Method, has_expressions: bool = False) -> Method:
    """Run a method of `Model` or of `Chain` on the model that its arguments ask for, with the other settings."""
    signature = inspect.signature(method)
    (settings,) = (name for name in _SETTINGS if name in signature.parameters)

    @wraps(method)
    def run(self: Any, *args: Any, **keywords: Any) -> Any:
        call = signature.bind(self, *args, **keywords)
        given, measures = call.arguments, []
        for name in filter(given.__contains__, _MEASURES):
            if isinstance(given[name], Iterator):  # which can be read only once
                given[name] = list(given[name])
            measures += listed(given[name])
        definition, others = adapted(self._definition, given.get(settings), measures)
        if has_expressions:
            definition, others = with_expressions(definition, others, measures)
        if definition is not self._definition:
            given["self"] = self._for(definition)
        if (definition.laws or has_expressions) and given.get(settings) is not None:
            given[settings] = others
        return method(*call.args, **call.kwargs)

    return cast(Method, run)
