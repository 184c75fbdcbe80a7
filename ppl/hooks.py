"""The pluggy hooks through which a plugin announces its GPMs, distributions and functions.

A plugin defines any of these functions under the same name, and marks each with `ppl.plugin.hookimpl`.
An installed package names its module in the entry point group `ppl`, and every connection then finds it.
The hooks only announce objects; the behaviour lives on those.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pluggy

from ppl.contract import GPM, Array
from ppl.distribution import Distribution

PROJECT = "ppl"  # also the entry point group

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""The decorator that marks a plugin's `ppl_gpms`, `ppl_distributions` or `ppl_functions` as a hook."""


@hookspec
def ppl_gpms() -> Iterable[type[GPM]]:
    """Announce the GPMs that this plugin offers.

    Returns
    -------
    Iterable[type[GPM]]
        The classes, not instances. A clause calls each by its `name`.
    """
    return ()


@hookspec
def ppl_distributions() -> Iterable[type[Distribution]]:
    """Announce the families of distributions that this plugin offers.

    Returns
    -------
    Iterable[type[Distribution]]
        The classes, not instances. A clause calls each by its `name`.
    """
    return ()


@hookspec
def ppl_functions() -> Mapping[str, Callable[..., Array]]:
    """Announce the functions that this plugin offers for the expressions in generator clauses.

    Returns
    -------
    Mapping[str, Callable[..., Array]]
        The functions by name. Each takes and returns float64 arrays, and works element by element.

    Examples
    --------
    The hooks may belong to a module or, as here, to a class:

    >>> import ppl
    >>> from ppl.plugin import hookimpl
    >>> class Plugin:
    ...     @hookimpl
    ...     def ppl_functions(self):
    ...         return {"triple": lambda x: 3 * x}
    >>> db = ppl.connect()
    >>> db.register(Plugin)
    >>> _ = db.execute("CREATE GENERATOR g (x ~ normal(triple(2), 0.001))")
    >>> db.model("g").simulate("x")["x"].round(1).tolist()
    [6.0]
    >>> db.close()
    """
    return {}


class Defaults(NamedTuple):
    """The GPMs that are used where a script names none. Each is given by its name."""

    whole_table: Mapping[
        str, str
    ]  # the default's members that have chains, by the role that ends their names
    focused: Mapping[str, str]  # and those that are fitted to each question
    unnamed: str  # what a generator with no clauses is
    background: str  # models the conditions for a focused GPM that takes only one output
    warm_ups: Sequence[Callable[[], None]]  # each compiles a share of the members' kernels


@hookspec(firstresult=True)
def ppl_defaults() -> Mapping[str, Any] | None:
    """Give the fields of `Defaults`. Only the built-in models are asked, so no install changes an answer."""
    return None
