"""A user's own modules, which a job names as "module:attribute" and carries to its worker."""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import pkgutil
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lp_gym.baselines
from lp_gym.evaluation.results import library_versions
from lp_gym.files import write_atomically
from lp_gym.inputs.tables.options import quoted
from lp_gym.model.checks import InputError

OUR_FOLDERS = [
    Path(file).resolve().parent for file in (lp_gym.__file__, lp_gym.baselines.__file__, Path(__file__).parent)
]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()


def load(what: str, name: Any) -> Any:
    """The object behind "module:attribute". The module may lie in the current folder."""
    if not isinstance(name, str) or not re.fullmatch(r"[\w.]+:[\w.]+", name) or ".py:" in name:
        raise InputError(f"{what} must be written as module:function, such as my_module:train, not {quoted(name)}.")
    look_in(Path.cwd())
    try:
        with contextlib.redirect_stdout(sys.stderr):  # What the module prints would spoil --json.
            return pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:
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
    def of(cls, module: str, *others: str) -> "Code":
        """For a module, and others that a function of it uses. One without a file, such as a notebook, adds none."""
        files: dict[str, bytes] = {}
        for name in (module, *others):
            file, parts = _file_of(name), tuple(name.split("."))
            inner = file.parent if file.name == "__init__.py" else file.with_name(file.stem)
            if file.suffix != ".py" or inner.parts[-len(parts) :] != parts:
                continue
            root = inner.parents[len(parts) - 1]
            if not (is_library(root) or parts[0] == "lp_gym"):
                for each in (module, *others):
                    _gather(each, root, files)
                return cls(root, files, is_installed=False)
            if name == module:
                return cls(root, {file.relative_to(root).as_posix(): file.read_bytes()}, is_installed=True)
        return cls(Path(), files, is_installed=True)

    def imports(self) -> list[str]:
        return [name for path, source in self.files.items() for name in _imports(source, _package_of(path))]

    @property
    def digest(self) -> str:
        """It changes when any of the files does."""
        return hashlib.sha256(repr(sorted(self.files.items())).encode()).hexdigest()

    def make_importable(self, scratch: Path) -> None:
        """In a job's process: import from the files themselves if they are here and unchanged, else from copies."""
        if self.is_installed:
            return
        folder = self.root
        if any(_content(folder / name) != content for name, content in self.files.items()):
            folder = scratch / self.digest
            for name, content in self.files.items():
                write_atomically(folder / name, content)
        sys.path.insert(0, str(folder))


@functools.cache
def digest_of_lp_gym() -> str:
    """It is the same in a clone and where lp-gym is installed, on any system."""
    sources = {path.read_text("utf-8") for folder in OUR_FOLDERS for path in folder.rglob("*.py")}
    return hashlib.sha256("".join(sorted(sources)).encode()).hexdigest()


def versions_of(modules: Iterable[str]) -> dict[str, str]:
    """Those of the installed libraries that these modules are of, but for the ones that every result records."""
    known = library_versions()
    tops = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - known.keys()
    names = {name for top in tops if is_library(_file_of(top)) for name in _distributions().get(top, [])}
    return {name.replace("_", "-"): importlib.metadata.version(name) for name in sorted(names)}


_distributions = functools.cache(importlib.metadata.packages_distributions)


def is_library(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(_STANDARD_LIBRARY)


def digest_of(path: Path) -> str | None:
    """None for what is no readable file."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _file_of(module: str) -> Path:
    """Found without importing anything. It is a folder if there is none."""
    spec = importlib.util.find_spec(module) if module.isidentifier() and module not in sys.modules else None
    return Path(getattr(sys.modules.get(module), "__file__", None) or (spec and spec.origin) or "").resolve()


def _package_of(path: str) -> str:
    return path.rpartition("/")[0].replace("/", ".")


def _gather(module: str, root: Path, files: dict[str, bytes]) -> None:
    """Add a module's file if it lies under `root`, with those of its packages and of all that they import."""
    if module.partition(".")[0] in ("", "lp_gym"):
        return
    package, path = module.rpartition(".")[0], module.replace(".", "/")
    _gather(package, root, files)
    for name in (f"{path}/__init__.py", f"{path}.py"):
        if name not in files and (source := _content(root / name)) is not None:
            files[name] = source
            for imported in _imports(source, _package_of(name)):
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
