"""What a function does, in a form that is the same in every process: its pickle also holds addresses and file names."""

import dis
import hashlib
import io
import pkgutil
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from lp_gym.envs.spaces import as_array


def fingerprint(function: Callable[..., Any]) -> tuple[bytes, list[str]]:
    """A digest of the function's code and of all values that it uses, and the modules that it takes the rest from."""
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    pickler.dump(function)
    return hashlib.sha256(buffer.getvalue()).digest(), sorted(pickler.modules)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.modules: set[str] = set()
        self._defined: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        """What is written in place of `value`, or None for its pickle."""
        if isinstance(value, str):  # Equal texts may or may not be one object.
            return value.encode(errors="surrogatepass")
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if type(value).__module__.startswith("torch") and hasattr(type(value), "detach"):
            return [as_array(value)]
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, CodeType):
            self.modules.update(_names(value, "IMPORT_NAME"))
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if not isinstance(value, FunctionType | type):
            return None
        if _is_importable(value):
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if value in self._defined:
            return [self._defined.index(value)]
        self._defined.append(value)
        if isinstance(value, type):
            members = vars(value).items()
            # Python and its libraries keep caches among the other names.
            kept = {name: each for name, each in members if callable(each) or not name.startswith(("__", "_abc"))}
            return [value.__bases__, kept]
        used = {name: value.__globals__.get(name) for name in _names(value.__code__, "LOAD_GLOBAL", "LOAD_NAME")}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__, used, vars(value)]


def _is_importable(value: Any) -> bool:
    try:
        is_defined_there = pkgutil.resolve_name(f"{value.__module__}:{value.__qualname__}") is value
    except (ValueError, ImportError, AttributeError):
        return bool(value.__module__ == "builtins")
    return is_defined_there and value.__module__ != "__main__"


def _names(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in operations)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner, *operations)
