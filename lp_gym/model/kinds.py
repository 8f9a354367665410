"""The kinds of channel and of radio: built in, registered, or named as "my_module:Blockage".

Importing a module runs its code, so only the user's own word may cause an import. Three rules see to that:

- `Kinds.find` never imports. In a module that is loaded it finds only a subclass of the right base, or a factory that
  was registered, so no name can make it call anything else.
- `import_kinds` is the one function that imports. It is for keywords that the user wrote.
- Keywords that come out of a stored file pass `require_imported`, which leaves `import_kinds` nothing to do.
"""

import importlib
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

from lp_gym.model.checks import InputError

Made = TypeVar("Made")
_IN_A_MODULE = re.compile(r"(?P<module>\w+(?:\.\w+)*):(?P<name>[\w.-]+)")


class Kinds(Generic[Made]):
    """The factories for one section of a scenario, such as "channel"."""

    def __init__(self, section: str, base: type[Any], built_in: Mapping[str, Callable[..., Made]]) -> None:
        self._section, self._base = section, base
        self.built_in = built_in
        self._registered: dict[str, Callable[..., Made]] = {}

    def register(self, kind: str, factory: Callable[..., Made]) -> None:
        if kind in self.built_in:
            raise InputError(f"The {self._section} kind {kind!r} is built in: choose another name.")
        self._registered[kind] = factory

    def find(self, field: str, kind: Any) -> Callable[..., Made]:
        """The factory of a kind. `field` is where the user gave it."""
        if isinstance(kind, str):
            if kind in self.built_in:
                return self.built_in[kind]
            if kind in self._registered:
                return self._registered[kind]
            if parts := _IN_A_MODULE.fullmatch(kind):
                return self._find_in_module(field, parts["module"], parts["name"])
        raise InputError(
            f"{field} must be one of {', '.join([*self.built_in, *self._registered])}; not {kind!r:.80}. Name a class "
            'of your own as "my_module:MyClass", which also works in commands and in other processes.'
        )

    def _find_in_module(self, field: str, module: str, name: str) -> Callable[..., Made]:
        if module not in sys.modules:
            raise _not_imported(f"{module}:{name}")
        found = vars(sys.modules[module]).get(name)  # `getattr` could make a lazy package import more.
        if isinstance(found, type) and issubclass(found, self._base):
            return found
        for kind, factory in self._registered.items():
            if kind == name or factory is found:
                return factory
        raise InputError(
            f"{field}: {module} has no subclass of lp_gym.{self._base.__name__} called {name}. To use a function, let "
            f"the module pass it to lp_gym.register_{self._section}."
        )


def import_kinds(keywords: Any) -> None:
    """Import the modules that the user's own keywords name as kinds."""
    for module in kind_modules(keywords):
        import_users_module(module)


def kind_modules(keywords: Any) -> list[str]:
    """The modules that keywords name as kinds."""
    return [parts["module"] for parts in _in_modules(keywords)]


def import_users_module(module: str) -> None:
    """Import a module that is installed or lies in the working folder."""
    if module in sys.modules:
        return
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Cannot import {module}: {error}. Install it, or run from the folder that holds it."
        ) from error


def require_imported(stored: Any) -> None:
    """Refuse a stored scenario or family that names a module which the user has not imported."""
    for parts in _in_modules(stored):
        if parts["module"] not in sys.modules:
            raise _not_imported(parts[0])


def _in_modules(keywords: Any) -> Iterator[re.Match[str]]:
    """The kinds of the form module:name, in a channel, a family's channels, a trace's fading, a radio or a phone."""
    if not isinstance(keywords, Mapping):
        return
    for section in ("channel", "fading", "radio", "phones"):
        given = keywords.get(section)
        for spec in given if isinstance(given, list | tuple) else [given]:
            kind = spec.get("kind") if isinstance(spec, Mapping) else spec  # Files may give the kind alone.
            if isinstance(kind, str) and (parts := _IN_A_MODULE.fullmatch(kind)):
                yield parts
            yield from _in_modules(spec)


def _not_imported(kind: str) -> InputError:
    module = kind.partition(":")[0]
    return InputError(
        f"The kind {kind} is code, and lp-gym runs no code that only a stored file names. If you trust it, import "
        f"{module} first; on the command line, begin with lp-gym --import {module}."
    )
