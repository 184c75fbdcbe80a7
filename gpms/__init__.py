"""The built-in models. They register through the same entry point as any plugin."""

from collections.abc import Iterable

from ppl.plugin import GPM, hookimpl


@hookimpl
def ppl_gpms() -> Iterable[type[GPM]]:
    return []
