"""A user's own modules, which a job names as "module:attribute" and carries to its worker."""

import ast
import contextlib
import hashlib
import importlib.util
import pkgutil
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lp_gym.files import write_atomically
from lp_gym.inputs.tables.options import quoted
from lp_gym.model.checks import InputError


def load(what: str, name: Any) -> Any:
    """The object behind "module:attribute". The module may lie in the current folder."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w.]+:[\w.]+", name) or ".py:" in name:
        raise InputError(f"{what} must be written as module:function, such as my_module:train, not {quoted(name)}.")
    look_in(Path.cwd())
    try:
        with contextlib.redirect_stdout(sys.stderr):  # What the module prints would spoil --json.
            return pkgutil.resolve_name(name)
    except Exception as error:
        advice = " Run from the folder that holds it." if isinstance(error, ModuleNotFoundError) else ""
        raise InputError(f"Cannot load {name}: {type(error).__name__}: {str(error).rstrip('.')}.{advice}") from error


def look_in(folder: Path) -> None:
    """Let imports find the modules in a folder."""
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    importlib.invalidate_caches()


@dataclass(frozen=True)
class Code:
    """The source of a module, and of those that it imports from beside it. An installed module is not carried."""

    root: Path  # The folder that they are imported from.
    files: dict[str, bytes]  # By their paths from there.
    is_installed: bool

    @classmethod
    def of(cls, module: str) -> "Code":
        """For a module that has been imported. One without a file of its own, such as a notebook, has no files."""
        file = Path(getattr(sys.modules.get(module), "__file__", None) or "").resolve()
        inner = file.parent if file.name == "__init__.py" else file.with_name(file.stem)
        parts = tuple(module.split("."))
        if file.suffix != ".py" or inner.parts[-len(parts) :] != parts:
            return cls(Path(), {}, is_installed=True)
        root = inner.parents[len(parts) - 1]
        if {"site-packages", "dist-packages"} & set(root.parts) or parts[0] == "lp_gym":
            return cls(root, {file.relative_to(root).as_posix(): file.read_bytes()}, is_installed=True)
        files: dict[str, bytes] = {}
        _gather(module, root, files)
        return cls(root, files, is_installed=False)

    @property
    def digest(self) -> str:
        """It changes when any of the files does."""
        return hashlib.sha256(repr(sorted(self.files.items())).encode()).hexdigest()

    @contextlib.contextmanager
    def importable(self, scratch: Path) -> Iterator[None]:
        """In a worker: import from the files themselves if they are here and unchanged, else from copies."""
        if self.is_installed:
            yield
            return
        folder = self.root
        if any(_content(folder / name) != content for name, content in self.files.items()):
            folder = scratch / self.digest
            for name, content in self.files.items():
                write_atomically(folder / name, content)
        sys.path.insert(0, str(folder))
        try:
            yield
        finally:
            sys.path.remove(str(folder))


def _gather(module: str, root: Path, files: dict[str, bytes]) -> None:
    """Add a module's file if it lies under `root`, with those of its packages and of all that they import."""
    if module.partition(".")[0] in ("", "lp_gym"):
        return
    package, path = module.rpartition(".")[0], module.replace(".", "/")
    _gather(package, root, files)
    for name, relative_to in ((f"{path}/__init__.py", module), (f"{path}.py", package)):
        if name not in files and (source := _content(root / name)) is not None:
            files[name] = source
            for imported in _imports(source, relative_to):
                _gather(imported, root, files)


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Every name that may be an imported module. A file that Python would refuse has none."""
    with contextlib.suppress(SyntaxError, ImportError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
