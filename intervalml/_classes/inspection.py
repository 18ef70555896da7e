"""Attributes that a fit may lack, in a form that ``hasattr``, debuggers and editors accept."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar

from .._errors import DataError, NoMaximumError, TooLargeError

T = TypeVar("T", bound=type)


class UnavailableError(ValueError, AttributeError):
    """This fit cannot give an attribute, as one without its data cannot give residuals."""


def inspectable(cls: T) -> T:
    """Make each refusal by a property an AttributeError too. Python's tools allow no other."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if type(member) is property and member.fget is not None:
            setattr(cls, name, member.getter(_refusing(member.fget)))
        elif type(member) is cached_property:
            cached = cached_property(_refusing(member.func))
            cached.__set_name__(cls, name)
            setattr(cls, name, cached)
    return cls


def _refusing(getter: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @wraps(getter)
    def get(self: Any) -> Any:
        try:
            return getter(self)
        except ValueError as error:
            is_caught_by_name = isinstance(error, DataError | NoMaximumError | UnavailableError)
            if is_caught_by_name and not isinstance(error, TooLargeError):
                raise
            raise UnavailableError(*error.args).with_traceback(error.__traceback__) from None

    return get
