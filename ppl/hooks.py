"""The pluggy hooks. They only announce objects; the behaviour lives on those."""

from collections.abc import Callable, Iterable, Mapping

import pluggy

from ppl.contract import GPM, Array
from ppl.distribution import Distribution

PROJECT = "ppl"  # also the entry point group

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def ppl_gpms() -> Iterable[type[GPM]]:
    """Return the GPM classes that this plugin offers."""
    return ()


@hookspec
def ppl_distributions() -> Iterable[type[Distribution]]:
    """Return the distribution classes that this plugin offers."""
    return ()


@hookspec
def ppl_functions() -> Mapping[str, Callable[..., Array]]:
    """Return functions for the expressions in generator clauses, by name. Each works element by element."""
    return {}
