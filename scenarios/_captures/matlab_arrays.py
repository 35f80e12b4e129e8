"""The numeric arrays of a .mat file of any version, including those inside structs and cells.

Each is named as in MATLAB: "rx", "rec.iq", "runs{2}" or "s(2).iq". SciPy reads the classic files, before
v7.3, and h5py reads those of v7.3, which are HDF5.
"""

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
_MAX_DEPTH = 8  # of nested structs and cells; this also ends a cycle of HDF5 references
_MAX_ELEMENTS = 1000  # of a cell or struct array; a longer one is a table of something else
_NUMERIC_CLASSES = (
    "double",
    "single",
    "int8",
    "int16",
    "int32",
    "int64",
    "uint8",
    "uint16",
    "uint32",
    "uint64",
)
_SIZE_REMEDY = "a .mat file before v7.3 has to be read whole, so save it with '-v7.3', or as raw IQ (fwrite)"


class Variable(NamedTuple):
    """A numeric array, whose reader `open()` returns.

    Its `dtype` is that of its MATLAB class, which is not always the type that the file stores.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Reader]

    @property
    def size(self) -> int:
        return prod(self.shape)


def variables_in(path: Path) -> dict[str, Variable]:
    """Return the numeric arrays by name.

    Text, logicals, sparse matrices, dates, other objects and MATLAB's internal records are skipped.
    """
    from scipy.io import matlab

    with _reading(path), open(path, "rb") as stream:
        is_hdf5 = matlab.matfile_version(stream)[0] == 2
    return dict(_in_hdf5(path) if is_hdf5 else _in_classic(path))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Silence the warnings of SciPy and h5py, and turn their errors into one that names the file."""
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
    """Yield the arrays of a file before v7.3. Top-level ones are loaded only when they are opened."""
    from scipy.io import loadmat, whosmat

    def load(names: list[str] | None, mat_dtype: bool = False) -> dict[str, Any]:
        with _reading(path), open(path, "rb") as stream:
            return loadmat(stream, variable_names=names, mat_dtype=mat_dtype)

    def open_one(name: str, size: int) -> Reader:
        checks.size_limit(f"The length of {name} in {path}", size, MAX_MAT_SAMPLES, _SIZE_REMEDY)
        return slices_of(load([name])[name])

    with _reading(path), open(path, "rb") as stream:
        try:
            listed = whosmat(stream)
        except TypeError:  # it cannot list an object, such as a string or a date
            listed = None
    nested_names = None  # without a listing, every variable is loaded
    if listed is not None:
        for name, shape, matlab_class in listed:
            if matlab_class in _NUMERIC_CLASSES and not name.startswith("__"):
                yield name, Variable(shape, np.dtype(matlab_class), partial(open_one, name, prod(shape)))
        nested_names = [name for name, _, matlab_class in listed if matlab_class in ("struct", "cell")]
        if not nested_names:
            return
    checks.size_limit(f"The size of {path} in bytes", path.stat().st_size, MAX_NESTED_BYTES, _SIZE_REMEDY)
    # When asked for MATLAB's classes, SciPy drops imaginary parts. So the values need a second reading.
    dtypes = {name: values.dtype for name, values in _leaves(load(nested_names, mat_dtype=True))}
    for name, values in _leaves(load(nested_names)):
        if name in dtypes:
            yield name, Variable(values.shape, dtypes[name], partial(slices_of, values))


def _leaves(members: dict[str, Any], depth: int = 0) -> Iterator[tuple[str, Array]]:
    """Yield the numeric arrays among what `loadmat` returned, descending into cells and structs."""
    for name, values in members.items():
        if type(values) is not np.ndarray or name.startswith("__") or depth > _MAX_DEPTH:
            continue
        if values.dtype.kind in "iufc":
            yield name, values
        elif values.dtype.hasobject and values.size <= _MAX_ELEMENTS:
            for number, element in enumerate(values.ravel("F"), 1):
                if values.dtype.names is None:  # a cell
                    children = {f"{name}{{{number}}}": element}
                else:
                    struct_name = f"{name}({number})" if values.size > 1 else name
                    children = {f"{struct_name}.{field}": element[field] for field in values.dtype.names}
                yield from _leaves(children, depth + 1)


def _in_hdf5(path: Path) -> list[tuple[str, Variable]]:
    """List the arrays of a v7.3 file. Their readers load only the samples that are asked for."""
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a MATLAB v7.3 file, which needs h5py; install it with pip install h5py, or save the "
            "file again with save(file, name, '-v7')."
        ) from None

    def reader_of(location: str) -> Reader:
        def read(start: int, count: int) -> Array:
            with _reading(path), h5py.File(path, "r") as file:
                dataset = file[location]
                index = [slice(start, start + count) if size > 1 else slice(None) for size in dataset.shape]
                values = dataset[tuple(index)].ravel()
                return values["real"] + 1j * values["imag"].astype(float) if values.dtype.names else values

        return read

    def members(group: Any) -> Iterator[tuple[str, Any]]:
        """Yield the members of a group by name, without following links to other places or files."""
        for key in group:
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                yield key, group[key]

    def elements(node: Any) -> Iterator[tuple[int, Any]]:
        """Yield what an array of references points to, numbered from 1 as in MATLAB."""
        if node.size <= _MAX_ELEMENTS:
            for number, reference in enumerate(node[()].flat, 1):
                yield number, node.file[reference]

    def is_field_of_struct_array(field: Any) -> bool:
        """Return whether `field` lists references, one per struct, and has no class itself."""
        if "MATLAB_class" in field.attrs:
            return False
        return bool(h5py.check_ref_dtype(getattr(field, "dtype", np.dtype(float))))

    def visit(name: str, node: Any, depth: int) -> Iterator[tuple[str, Variable]]:
        matlab_class = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if node.attrs.get("MATLAB_empty") or depth > _MAX_DEPTH:
            return
        if matlab_class in _NUMERIC_CLASSES and isinstance(node, h5py.Dataset):
            yield name, Variable(node.shape[::-1], np.dtype(matlab_class), partial(reader_of, node.name))
        elif matlab_class == "cell":
            for number, element in elements(node):
                yield from visit(f"{name}{{{number}}}", element, depth + 1)
        elif matlab_class == "struct":
            for key, field in members(node):
                if is_field_of_struct_array(field):
                    for number, element in elements(field):
                        yield from visit(f"{name}({number}).{key}", element, depth + 1)
                else:
                    yield from visit(f"{name}.{key}", field, depth + 1)

    variables: list[tuple[str, Variable]] = []
    with _reading(path), h5py.File(path, "r") as file:
        for name, node in members(file):
            variables.extend(visit(name, node, 0))
    return variables
