"""Tables of typed arrays: NumPy, MATLAB and Parquet. Nothing is unpickled."""

import importlib
import io
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.headers import describe_column
from lp_gym.inputs.tables.options import TableOptions
from lp_gym.inputs.tables.spelling import as_cell
from lp_gym.inputs.tables.table import Table, table_of_columns
from lp_gym.model.checks import InputError

Loader = Callable[[Path, bytes], Mapping[str, Any]]
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


def read_arrays(path: Path, content: bytes, options: TableOptions, form: str) -> Table:
    """Each vector is a column, and so is each short side of a matrix. Scalars are left out."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = dict(_vectors(path, "", _LOADERS[form](path, content)))
    except InputError:
        raise
    except Exception as error:  # Each library fails on a damaged file with errors of its own.
        if "allow_pickle" in str(error):
            raise InputError(f"{path.name} holds pickled objects, which could run code: save plain arrays.") from None
        raise InputError(f"{path.name} is not a readable {form} file ({error}): save it again.") from None
    if not found:
        raise InputError(f"{path.name} holds no array of two or more values: save a vector or a matrix.")
    length = max(map(len, found.values()))
    texts.check_count(path, length, texts.MAX_ROWS, "rows")
    # A shorter vector is padded, so that it can be chosen. As a clock it would belong to nothing.
    found = {name: v for name, v in found.items() if len(v) == length or describe_column(0, name).role != "time"}
    names = ["" if name.startswith("#") else name for name in found]
    return table_of_columns(path, options, form, names, length, partial(_cells, list(found.values()), length))


def form_of(content: bytes) -> str | None:
    """The form that a file's first bytes show, for `read_arrays`."""
    marks = {b"\x93NUMPY": "npy", b"MATLAB 7.3": "MATLAB 7.3", b"MATLAB 5.0": "MATLAB", b"\x89HDF": "HDF5"}
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content):
        return "Parquet"
    return next((form for mark, form in marks.items() if content.startswith(mark)), None)


def _cells(vectors: list[Any], length: int, index: int, count: int) -> list[str]:
    values = vectors[index][:count]
    if isinstance(values, np.ndarray):
        values = values.astype(str).tolist() if values.dtype.kind in "MS" else values.tolist()
    else:
        values = values.to_pylist()
    return [*map(as_cell, values), *[""] * (min(count, length) - len(values))]


def _vectors(path: Path, name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Columns by name. A name that starts with # only tells nameless ones apart."""
    if hasattr(value, "to_pylist"):
        yield name, value
    elif isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):  # A struct array.
        yield from _vectors(path, name, {key: np.array([each[key] for each in value]) for key in value[0]})
    elif isinstance(value, Mapping) or getattr(getattr(value, "dtype", None), "names", None):
        keys = value if isinstance(value, Mapping) else value.dtype.names
        if set(keys) == {"real", "imag"} and not isinstance(value, Mapping):  # MATLAB 7.3's complex numbers.
            yield from _vectors(path, name, value["real"] + 1j * value["imag"])
            return
        for key in keys:
            yield from _vectors(path, f"{name}.{key}".strip("."), value[key])
    elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind != "O":
        matrix = np.moveaxis(value, int(np.argmax(value.shape)), -1).reshape(-1, max(value.shape))
        texts.check_count(path, len(matrix), texts.MAX_COLUMNS, "columns")
        for number, vector in enumerate(matrix, 1):
            yield (name if len(matrix) == 1 else f"{name or '#'} {number}") or "#", vector


def _npy(path: Path, content: bytes) -> dict[str, Any]:
    return {"": np.load(io.BytesIO(content), allow_pickle=False)}


def _npz(path: Path, content: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return {"" if list(arrays) == ["arr_0"] else name: arrays[name] for name in arrays}


def _matlab(path: Path, content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    position, total, order = _MATLAB_HEADER, 0, "<" if content[126:128] == b"IM" else ">"
    while position + 8 <= len(content):  # Measure each compressed variable before scipy expands it.
        kind, size = np.frombuffer(content, f"{order}u4", 2, position).tolist()
        if kind == _MATLAB_COMPRESSED:
            head = zlib.decompressobj().decompress(content[position + 8 : position + 8 + min(size, 4096)], 8)
            total += int(np.frombuffer(head, f"{order}u4")[1])
        position += 8 + size
    texts.check_size(path, total, texts.MAX_FILE_BYTES)
    variables = loadmat(io.BytesIO(content), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _hdf5(path: Path, content: bytes) -> dict[str, Any]:
    h5py, found = _optional(path, "h5py", "hdf5"), {}
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda name, item: found.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        # Text and MATLAB's bookkeeping are no columns, and data kept in other files is not this file's.
        arrays = {
            name.replace("/", "."): item
            for name, item in found.items()
            if not (
                name.startswith("#") or item.attrs.get("MATLAB_class") == b"char" or item.external or item.is_virtual
            )
        }
        texts.check_size(path, sum(item.nbytes for item in arrays.values()), texts.MAX_FILE_BYTES)
        return {name: item[()] for name, item in arrays.items()}


def _parquet(path: Path, content: bytes) -> dict[str, Any]:
    file = _optional(path, "pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(content))
    about = file.metadata
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    values = sum(group.column(number).num_values for group in groups for number in range(group.num_columns))
    texts.check_count(path, about.num_columns, texts.MAX_COLUMNS, "columns")
    texts.check_size(path, max(sum(group.total_byte_size for group in groups), 8 * values), texts.MAX_FILE_BYTES)
    table = file.read(use_threads=False).flatten()
    return {name: table[name] for name in table.column_names if not name.startswith("__index") or _is_time(table[name])}


def _is_time(column: Any) -> bool:
    return str(column.type).startswith("timestamp")


def _optional(path: Path, module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs {module.partition('.')[0]}: in your clone of lp-gym, run "
            f'pip install ".[{extra}]".'
        ) from None


_LOADERS: dict[str, Loader] = {"npy": _npy, "npz": _npz, "MATLAB": _matlab, "Parquet": _parquet}
_LOADERS |= {"MATLAB 7.3": _hdf5, "HDF5": _hdf5}
