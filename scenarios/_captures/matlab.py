"""Which of a .mat file's arrays holds the samples, and which scalar their rate."""

import re
import warnings
from itertools import permutations
from pathlib import Path

from scenarios._captures.capture import Capture, Reader, vector_length
from scenarios._captures.encoding import scale_if_integers
from scenarios._captures.matlab_arrays import Variable, variables_in
from waveforms._core import Array, checks

_RATE_NAMES = ("sample_rate", "samplerate", "sampling_rate", "samplingrate", "samp_rate", "fs")
_IQ_LABELS = ("i", "q"), ("re", "im"), ("real", "imag"), ("inphase", "quadrature")
_MIN_SAMPLES = 16  # an array with fewer values is taken for a setting, if there is a longer one
_MAX_LISTED = 12  # the names that one message lists


def open_mat(path: Path, variable: str | None) -> Capture:
    """Open a .mat file. `variable` names an array, a struct that holds one, or two real arrays as "I,Q"."""
    variables = variables_in(path)
    arrays = {name: array for name, array in variables.items() if array.size > 1}
    names = _sample_names(path, arrays, variable, is_frame="wavebound_format" in variables)
    title = f"{path} ({','.join(names)})"
    lengths = [vector_length(title, arrays[name].shape, "f") for name in names]
    length = lengths[0]
    dtypes = [arrays[name].dtype for name in names]
    readers = [arrays[name].open() for name in names]
    is_real = [read(0, 1).dtype.kind != "c" for read in readers]
    if len(names) == 1:
        if is_real[0]:
            _warn_if_half(title, arrays, names[0])
        read = scale_if_integers(readers[0], length, dtypes[0])
    elif lengths[1] != length or not all(is_real):
        raise ValueError(
            f"{title} are not I and Q, which must be real and of equal length; name the samples with "
            "--variable or --reference-variable (variable= in Python)."
        )
    elif dtypes[0] == dtypes[1]:
        read = scale_if_integers(_complex_reader(readers[0], readers[1]), length, dtypes[0])
    else:
        read_i = scale_if_integers(readers[0], length, dtypes[0])
        read_q = scale_if_integers(readers[1], length, dtypes[1])
        read = _complex_reader(read_i, read_q)
    return Capture(title, length, _sample_rate(path, variables, names[0]), read)


def _complex_reader(read_i: Reader, read_q: Reader) -> Reader:
    """Return the reader of I + jQ."""

    def read(start: int, count: int) -> Array:
        samples = read_i(start, count).astype(complex)
        samples.imag = read_q(start, count)
        return samples

    return read


def _warn_if_half(title: str, arrays: dict[str, Variable], name: str) -> None:
    """Warn if the real array `name` seems to be the I or the Q of a complex signal."""
    for other in arrays:
        for pair in permutations((name, other)):
            if _are_i_and_q(arrays, *pair):
                warnings.warn(
                    f"{title} is read alone, but looks like half of a complex signal; name both, as "
                    f"{','.join(pair)}.",
                    stacklevel=4,
                )


def _sample_names(
    path: Path, arrays: dict[str, Variable], variable: str | None, *, is_frame: bool
) -> list[str]:
    """Return the name of the samples, or the names of their I and Q.

    `is_frame` says that `write_frame` wrote the file, so that its "symbols" are not samples.
    """
    names = list(arrays)
    if variable is not None:
        requested = [name.strip() for name in str(variable).split(",")]
        if len(requested) <= 2 and len(set(requested) & set(arrays)) == len(requested):
            return requested
        # Otherwise it may name a struct, a struct array or a cell.
        member_prefixes = (f"{variable}.", f"{variable}(", f"{variable}{{")
        names = [name for name in names if name.startswith(member_prefixes)]
        if not names and arrays:
            raise ValueError(
                f"variable={checks.show(variable)} is not an array in {path}; pass one of "
                f"{_listed(list(arrays))}."
            )
    if not names:
        raise ValueError(
            f"{path} holds no numeric array; save the samples as a vector, not inside a table or object."
        )
    if is_frame and "samples" in names:
        names = [name for name in names if name != "symbols"]
    long_names = [name for name in names if arrays[name].size >= _MIN_SAMPLES or name == "samples"]
    if long_names:
        names = long_names
    if len(names) == 1:
        return names
    if len(names) == 2:
        for pair in permutations(names):
            if _are_i_and_q(arrays, *pair):
                return list(pair)
    top_level = [name for name in arrays if name.isidentifier()]
    if len(top_level) == 1 and top_level[0] in names:
        warnings.warn(
            f"{path}: reading {top_level[0]}, its only array outside a struct or cell, but there are several "
            f"({_listed(names)}); name the samples with --variable or --reference-variable (variable= in "
            "Python).",
            stacklevel=4,
        )
        return top_level
    raise ValueError(
        f"{path} holds several arrays ({_listed(names)}), so the variable is ambiguous; name the samples "
        "with --variable or --reference-variable (variable= in Python), or I and Q with a comma between."
    )


def _listed(names: list[str]) -> str:
    text = ", ".join(names[:_MAX_LISTED])
    if len(names) > _MAX_LISTED:
        text += f" and {len(names) - _MAX_LISTED} more"
    return text


def _are_i_and_q(arrays: dict[str, Variable], first: str, second: str) -> bool:
    """Return whether two arrays have equal sizes, and names such as rx_re and rx_im, or Idata and Qdata."""
    if arrays[first].size != arrays[second].size:
        return False
    for i_label, q_label in _IQ_LABELS:
        for match in re.finditer(i_label, first, re.I):
            q_name = first[: match.start()] + q_label + first[match.end() :]
            if q_name.lower() == second.lower():
                return True
    return False


def _sample_rate(path: Path, variables: dict[str, Variable], samples_name: str) -> float | None:
    """Return the rate stated beside the samples, or else in the nearest enclosing struct that states one."""
    scope = samples_name
    while scope:
        scope = scope.rpartition(".")[0]
        rates = {}
        for name, variable in variables.items():
            parent, _, field = name.rpartition(".")
            if variable.size == 1 and parent == scope and field.lower() in _RATE_NAMES:
                read = variable.open()
                rates[name] = checks.positive(f"{path}: {name}", read(0, 1).item())
        if len(set(rates.values())) > 1:
            raise ValueError(f"{path} gives different sample rates in {' and '.join(rates)}; keep one.")
        if rates:
            return next(iter(rates.values()))
    return None
