"""Between the objects that users hold and the records of the same names that the layers below pass around."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any


class Front:
    """An object that keeps its record out of sight, so that the record can change from one release to the next."""

    _record: Any


def record_of(value: Any) -> Any:
    """The record behind a front, or behind each front in a list or dict. Anything else stands for itself."""
    if isinstance(value, Mapping) and any(isinstance(item, Front) for item in value.values()):
        return {name: record_of(item) for name, item in value.items()}
    if isinstance(value, list | tuple) and any(isinstance(item, Front) for item in value):
        return [record_of(item) for item in value]
    return value._record if isinstance(value, Front) else value


def public(function: Callable[..., Any], front: Callable[[Any], Any] | None = None) -> Callable[..., Any]:
    """A function or method of records, with its signature and docstring, for fronts. `front` wraps its result."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        result = function(*map(record_of, arguments), **{name: record_of(value) for name, value in keywords.items()})
        given = (value for value in (*arguments, *keywords.values()) if isinstance(value, Front))
        return next((value for value in given if value._record is result), front(result) if front else result)

    call.__module__ = "etas_jax"  # where pickle finds it
    return call


def extended(kind: type) -> Callable[[Any], Any]:
    """The `front` for a class that only adds methods to its record."""
    return lambda record: kind(**{name: getattr(record, name) for name in record.__dataclass_fields__})
