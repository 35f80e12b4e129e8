"""The numeric arrays of a .mat file of any version, also inside structs and cells, under MATLAB's names."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scenarios._captures.capture import Reader, slices_of
from waveforms._core import Array, checks

MAX_MAT_SAMPLES = 2**25
MAX_NESTED_BYTES = 2**30
_MAX_DEPTH = 8
_MAX_ELEMENTS = 1000  # of a cell or struct array; a longer one is a table of something else
_CLASSES = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_WHOLE = "a .mat file before v7.3 has to be read whole, so save it with '-v7.3', or as raw IQ (fwrite)"


class Variable(NamedTuple):
    """`dtype` is that of its MATLAB class, which is not always the type that the file stores."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Reader]

    @property
    def size(self) -> int:
        return prod(self.shape)


def variables_in(path: Path) -> dict[str, Variable]:
    """Text, logicals, sparse matrices, dates, other objects and MATLAB's own records are passed over."""
    from scipy.io import matlab

    with _reading(path), open(path, "rb") as stream:
        is_hdf5 = matlab.matfile_version(stream)[0] == 2
    return dict(_in_hdf5(path) if is_hdf5 else _in_classic(path))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except checks.SizeLimitError:
        raise
    except Exception as error:  # both libraries pass on whatever damage causes
        raise ValueError(
            f"{path} is truncated or not a MATLAB file ({error or type(error).__name__}); copy it again, or "
            "save it again with save(file, name, '-v7')."
        ) from None


def _in_classic(path: Path) -> Iterator[tuple[str, Variable]]:
    from scipy.io import loadmat, whosmat

    def load(names: list[str] | None, mat_dtype: bool = False) -> dict[str, Any]:
        with _reading(path), open(path, "rb") as stream:
            return loadmat(stream, variable_names=names, mat_dtype=mat_dtype)

    def open_one(name: str, size: int) -> Reader:
        checks.size_limit(f"The length of {name} in {path}", size, MAX_MAT_SAMPLES, _WHOLE)
        return slices_of(load([name])[name])

    with _reading(path), open(path, "rb") as stream:
        try:
            listed = whosmat(stream)
        except TypeError:  # it cannot list an object, such as a string or a date
            listed = None
    nested = None if listed is None else [name for name, _, kind in listed if kind in ("struct", "cell")]
    for name, shape, kind in listed or ():
        if kind in _CLASSES and not name.startswith("__"):
            yield name, Variable(shape, np.dtype(kind), partial(open_one, name, prod(shape)))
    if nested != []:
        checks.size_limit(f"The size of {path} in bytes", path.stat().st_size, MAX_NESTED_BYTES, _WHOLE)
        # Asked for MATLAB's classes, scipy drops imaginary parts. So the values take a second reading.
        classes = {name: values.dtype for name, values in _leaves(load(nested, mat_dtype=True))}
        for name, values in _leaves(load(nested)):
            if name in classes:
                yield name, Variable(values.shape, classes[name], partial(slices_of, values))


def _leaves(members: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Array]]:
    for name, values in members.items():
        if type(values) is not np.ndarray or name.startswith("__") or depth > _MAX_DEPTH:
            continue
        if values.dtype.kind in "iufc":
            yield name, values
        elif values.dtype.hasobject and values.size <= _MAX_ELEMENTS:
            for k, each in enumerate(values.ravel("F"), 1):
                if values.dtype.names is None:
                    yield from _leaves({f"{name}{{{k}}}": each}, depth + 1)
                else:
                    owner = f"{name}({k})" if values.size > 1 else name
                    yield from _leaves({f"{owner}.{key}": each[key] for key in values.dtype.names}, depth + 1)


def _in_hdf5(path: Path) -> list[tuple[str, Variable]]:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a MATLAB v7.3 file, which needs h5py; install it with pip install h5py, or save the "
            "file again with save(file, name, '-v7')."
        ) from None

    def read(inner: str, start: int, count: int) -> Array:
        with _reading(path), h5py.File(path, "r") as file:
            index = (slice(start, start + count) if size > 1 else slice(None) for size in file[inner].shape)
            values = file[inner][tuple(index)].ravel()
            return values["real"] + 1j * values["imag"].astype(float) if values.dtype.names else values

    def members(group: Any) -> Iterator[tuple[str, Any]]:
        return ((key, group[key]) for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink))

    def elements(node: Any) -> Iterator[tuple[int, Any]]:
        return enumerate(
            (node.file[each] for each in (node[()].flat if node.size <= _MAX_ELEMENTS else ())), 1
        )

    def visit(name: str, node: Any, depth: int) -> Iterator[tuple[str, Variable]]:
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if node.attrs.get("MATLAB_empty") or depth > _MAX_DEPTH:
            return
        if kind in _CLASSES and isinstance(node, h5py.Dataset):
            yield name, Variable(node.shape[::-1], np.dtype(kind), partial(partial, read, node.name))
        for k, each in elements(node) if kind == "cell" else ():
            yield from visit(f"{name}{{{k}}}", each, depth + 1)
        for key, field in members(node) if kind == "struct" else ():
            if "MATLAB_class" in field.attrs or not h5py.check_ref_dtype(
                getattr(field, "dtype", np.dtype(float))
            ):
                yield from visit(f"{name}.{key}", field, depth + 1)
            else:  # in a struct array, a field is a list of references
                for k, each in elements(field):
                    yield from visit(f"{name}({k}).{key}", each, depth + 1)

    with _reading(path), h5py.File(path, "r") as file:
        return [found for name, node in members(file) for found in visit(name, node, 0)]
