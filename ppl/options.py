"""Check and describe a GPM's options, which are the annotated, keyword-only arguments of its `__init__`."""

import collections.abc
import inspect
import types
import typing
from collections.abc import Mapping
from typing import Any

from ppl.contract import GPM
from ppl.errors import Error, suggest

_SCALARS = {bool: "TRUE or FALSE", int: "a whole number", float: "a number", str: "text", type(None): "NULL"}
_UNIONS = (typing.Union, types.UnionType)
_SEQUENCES = (list, tuple, collections.abc.Sequence)


def options_of(gpm: type[GPM]) -> dict[str, inspect.Parameter]:
    """Return the keyword-only parameters of the GPM's `__init__`, by name."""
    try:
        signature = inspect.signature(gpm.__init__, eval_str=True)
    except NameError:  # annotations that exist only for the type checker
        signature = inspect.signature(gpm.__init__)
    return {
        name: option for name, option in signature.parameters.items() if option.kind is option.KEYWORD_ONLY
    }


def check_option(gpm: type[GPM], name: str, value: Any) -> tuple[str, Any]:
    """Check a value against the option's annotation, and return the option's own spelling and the value.

    `name` is matched in any case. An unknown name or a value of the wrong type raises `Error`.
    """
    options = {known.casefold(): option for known, option in options_of(gpm).items()}
    if name.casefold() not in options:
        hint = suggest(name, options) if options else " It takes none."
        raise Error(f"{gpm.name} has no option {name!r}.{hint}")
    option = options[name.casefold()]
    if not _has_type(value, option.annotation):
        allowed = _describe_type(option.annotation)
        raise Error(f"The option {option.name} of {gpm.name} must be {allowed}, not {value!r}.")
    return option.name, value


def check_required(gpm: type[GPM], given: Mapping[str, Any]) -> None:
    """Raise `Error` if an option that has no default is missing from `given`."""
    for name, option in options_of(gpm).items():
        if option.default is option.empty and name not in given:
            raise Error(
                f"{gpm.name} needs the option {name}, which must be {_describe_type(option.annotation)}."
            )


def describe_options(gpm: type[GPM]) -> str:
    """Return one line with each option's name, allowed values and default, separated by semicolons."""
    return "; ".join(
        f"{name}: {_describe_type(option.annotation)}"
        + ("" if option.default is option.empty else f" = {option.default!r}")
        for name, option in options_of(gpm).items()
    )


def _has_type(value: Any, annotation: Any) -> bool:
    """Test a value against an annotation. An annotation of a kind that is not handled accepts anything."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return value in arguments
    if origin in _UNIONS:
        return any(_has_type(value, member) for member in arguments)
    if (origin or annotation) in _SEQUENCES:
        return isinstance(value, list) and (
            not arguments or all(_has_type(member, arguments[0]) for member in value)
        )
    if annotation in _SCALARS:
        return type(value) is annotation or (annotation is float and type(value) is int)
    return True


def _describe_type(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return " or ".join(map(repr, arguments))
    if origin in _UNIONS:
        return " or ".join(map(_describe_type, arguments))
    if (origin or annotation) in _SEQUENCES:
        return f"a list of ({_describe_type(arguments[0])})" if arguments else "a list"
    return _SCALARS.get(annotation, "any value")
