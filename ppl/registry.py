"""Load plugins, and look up their GPMs, distributions and functions by name."""

import inspect
from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, NamedTuple

import pluggy

from ppl import hooks
from ppl.contract import GPM
from ppl.distribution import Distribution
from ppl.errors import Error, suggest, warn

_OWN_DISTRIBUTION = "cmi-ppl"

EntryKind = Literal["gpm", "distribution", "function"]


class Entry(NamedTuple):
    """One GPM, distribution or function, with its name and the plugin that it came from."""

    kind: EntryKind
    name: str
    value: Any  # a GPM class, a distribution or a function
    origin: str


class Registry:
    """The GPMs, distributions and functions that one connection knows, starting with the installed ones.

    The three kinds share one set of names, in any case, because a clause may start with any of them.
    `failures` holds the reason why each plugin that is left out failed to load.
    """

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        self._entries: dict[str, list[Entry]] = {}
        self.failures: dict[str, str] = {}
        self._defaults: hooks.Defaults | None = None
        for point, origin in _installed():
            try:
                found = self._from_hooks(
                    point.load(), origin, point.dist is not None and point.dist.name == _OWN_DISTRIBUTION
                )
            except (Exception, SystemExit) as error:
                self.failures[origin] = f"{type(error).__name__}: {error}"
                warn(f"The plugin {origin} failed to load, and is left out. {self.failures[origin]}")
                continue
            # A clash between installed packages must not stop programs that use neither.
            for entry in found:
                self._entries.setdefault(entry.name.casefold(), []).append(entry)

    @property
    def defaults(self) -> hooks.Defaults:
        """The GPMs that are used where a script names none."""
        if self._defaults is None:
            raise Error(f"The built-in models are not installed. Install {_OWN_DISTRIBUTION} again.")
        return self._defaults

    def __iter__(self) -> Iterator[Entry]:
        return (entry for entries in self._entries.values() for entry in entries)

    def find(self, name: str) -> Entry | None:
        """Return the entry with this name, or None. Raise `Error` if several plugins offer the name."""
        entries = self._entries.get(name.casefold(), [])
        if len(entries) > 1:
            origins = " and by ".join(entry.origin for entry in entries)
            raise Error(f"The name {name!r} is offered by {origins}. Uninstall one of them.")
        return entries[0] if entries else None

    def get(self, name: str, likely: EntryKind | None = None) -> Entry:
        """Return the entry with this name, or raise an `Error` that suggests names of the `likely` kind."""
        if entry := self.find(name):
            return entry
        known = [entry.name for entry in self if likely in (None, entry.kind)]
        failed = f" These plugins failed to load: {', '.join(self.failures)}." if self.failures else ""
        raise Error(
            f"There is no model, distribution or function {name!r}.{suggest(name, known)} "
            f"If a plugin offers it, install or register that first.{failed}"
        )

    def register(self, plugin: Any, replace: bool = False) -> None:
        """Add a GPM class, a distribution class, a function, or a module or object with hooks."""
        origin = f"register({getattr(plugin, '__name__', type(plugin).__name__)})"
        if inspect.isclass(plugin) and issubclass(plugin, GPM | Distribution):
            found = [_from_class(plugin, origin)]
        elif inspect.isroutine(plugin) or type(plugin).__name__ == "ufunc":
            found = [Entry("function", plugin.__name__, plugin, origin)]
        else:
            try:
                found = self._from_hooks(plugin() if inspect.isclass(plugin) else plugin, origin)
            except Exception as error:
                raise Error(f"{origin} failed: {error}") from error
        if not found:
            raise Error(
                f"{origin} offers nothing. Pass a GPM, a Distribution, a function or a module with hooks."
            )
        entries = dict(self._entries)
        for entry in found:
            taken = entries.get(entry.name.casefold())
            if taken and not replace:
                raise Error(
                    f"The name {entry.name!r} is taken by {taken[0].origin}. Rename it, or pass replace=True."
                )
            entries[entry.name.casefold()] = [entry]
        self._entries = entries

    def _from_hooks(self, plugin: Any, origin: str, is_built_in: bool = False) -> list[Entry]:
        """Call one plugin's hooks alone, so that each object and each failure has a known origin."""
        try:
            self._manager.register(plugin, origin)
            self._manager.check_pending()
            hook = self._manager.hook
            classes = [item for offered in (*hook.ppl_gpms(), *hook.ppl_distributions()) for item in offered]
            functions = [item for offered in hook.ppl_functions() for item in offered.items()]
            if is_built_in and (defaults := hook.ppl_defaults()):
                self._defaults = hooks.Defaults(**defaults)
        finally:
            if self._manager.has_plugin(origin):
                self._manager.unregister(name=origin)
        return [_from_class(item, origin) for item in classes] + [
            Entry("function", name, function, origin) for name, function in functions
        ]


def _from_class(offered: Any, origin: str) -> Entry:
    if not (inspect.isclass(offered) and issubclass(offered, GPM | Distribution)):
        raise Error(f"{offered!r} is not a subclass of GPM or Distribution.")
    if not isinstance(getattr(offered, "name", None), str):
        raise Error(f"{offered.__name__} needs a class attribute `name`: what a clause calls it.")
    if inspect.isabstract(offered):
        raise Error(f"{offered.__name__} must define {', '.join(sorted(offered.__abstractmethods__))}.")
    if issubclass(offered, GPM):
        return Entry("gpm", offered.name, offered, origin)
    return Entry("distribution", offered.name, offered(), origin)


def _installed() -> list[tuple[EntryPoint, str]]:
    points = entry_points(group=hooks.PROJECT)
    return sorted(((point, _origin(point)) for point in points), key=lambda pair: pair[1])


@cache
def _origin(point: EntryPoint) -> str:
    return f"{point.name} ({point.dist.name} {point.dist.version})" if point.dist else point.name
