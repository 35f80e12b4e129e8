"""Which of a .mat file's arrays holds the samples, and which scalar their rate."""

import re
import warnings
from itertools import permutations
from pathlib import Path

from scenarios._captures.capture import Capture, vector_length
from scenarios._captures.encoding import as_typed
from scenarios._captures.matlab_arrays import Variable, variables_in
from waveforms._core import Array, checks

_RATE_NAMES = ("sample_rate", "samplerate", "sampling_rate", "samplingrate", "samp_rate", "fs")
_HALVES = ("i", "q"), ("re", "im"), ("real", "imag"), ("inphase", "quadrature")
_SHORTEST = 16  # an array with fewer values is a setting, if there is a longer one
_LISTED = 12


def open_mat(path: Path, variable: str | None) -> Capture:
    """`variable` names an array, a struct that holds one, or I and Q as "I,Q"."""
    found = variables_in(path)
    arrays = {name: each for name, each in found.items() if each.size > 1}
    names = _chosen(path, arrays, variable, "wavebound_format" in found)
    title = f"{path} ({','.join(names)})"
    lengths = [vector_length(title, arrays[name].shape, "f") for name in names]
    readers = [arrays[name].open() for name in names]
    real = [read(0, 1).dtype.kind != "c" for read in readers]
    if len(names) == 2 and (lengths[0] != lengths[1] or not all(real)):
        raise ValueError(
            f"{title} are not I and Q, which are real and of one length; name the samples with --variable "
            "or --reference-variable (variable= in Python)."
        )
    if len(names) == 1 and real[0]:
        for pair in (pair for other in arrays for pair in permutations((names[0], other))):
            if _are_halves(arrays, *pair):
                warnings.warn(
                    f"{title} is read alone, but looks like half of a complex signal; name both, as "
                    f"{','.join(pair)}.",
                    stacklevel=3,
                )

    def both(start: int, count: int) -> Array:
        samples = readers[0](start, count).astype(complex)
        samples.imag = readers[1](start, count)
        return samples

    if len({arrays[name].dtype for name in names}) == 1:
        read = as_typed(both if len(names) == 2 else readers[0], lengths[0], arrays[names[0]].dtype)
    else:
        readers = [
            as_typed(each, lengths[0], arrays[name].dtype) for name, each in zip(names, readers, strict=True)
        ]
        read = both
    return Capture(title, lengths[0], _rate(path, found, names[0]), read)


def _chosen(path: Path, arrays: dict[str, Variable], variable: str | None, is_frame: bool) -> list[str]:
    """The name of the samples, or of their I and Q."""
    names = list(arrays)
    if variable is not None:
        asked = [each.strip() for each in str(variable).split(",")]
        if len(asked) <= 2 and len(set(asked) & set(arrays)) == len(asked):
            return asked
        names = [name for name in names if name.startswith(tuple(f"{variable}{mark}" for mark in ".({"))]
        if not names and arrays:
            raise ValueError(
                f"variable={checks.show(variable)} is no array of {path}; pass one of "
                f"{_listed(list(arrays))}."
            )
    if not names:
        raise ValueError(
            f"{path} holds no numeric array; save the samples as a vector, not inside a table or object."
        )
    if is_frame and "samples" in names:
        names = [name for name in names if name != "symbols"]
    names = [name for name in names if arrays[name].size >= _SHORTEST or name == "samples"] or names
    if len(names) == 1:
        return names
    for pair in permutations(names) if len(names) == 2 else ():
        if _are_halves(arrays, *pair):
            return list(pair)
    plain = [name for name in arrays if name.isidentifier()]
    if len(plain) == 1 and plain[0] in names:
        warnings.warn(
            f"{path}: reading {plain[0]}, its one array outside a struct or cell, but there are several "
            f"({_listed(names)}); name the samples with --variable or --reference-variable (variable= in "
            "Python).",
            stacklevel=4,
        )
        return plain
    raise ValueError(
        f"{path} holds several arrays ({_listed(names)}), so the variable is ambiguous; name the samples "
        "with --variable or --reference-variable (variable= in Python), or I and Q with a comma between."
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)


def _are_halves(arrays: dict[str, Variable], first: str, second: str) -> bool:
    """Whether the names differ only as those of I and Q do: rx_re and rx_im, say, or Idata and Qdata."""
    return arrays[first].size == arrays[second].size and any(
        (first[: at.start()] + q + first[at.end() :]).lower() == second.lower()
        for i, q in _HALVES
        for at in re.finditer(i, first, re.I)
    )


def _rate(path: Path, found: dict[str, Variable], name: str) -> float | None:
    """The rate stated beside the samples, or else in the nearest struct around them that states one."""
    while name:
        name = name.rpartition(".")[0]
        rates = {
            other: checks.positive(f"{path}: {other}", each.open()(0, 1).item())
            for other, each in found.items()
            if each.size == 1
            and other.rpartition(".")[0] == name
            and other.rpartition(".")[2].lower() in _RATE_NAMES
        }
        if len(set(rates.values())) > 1:
            raise ValueError(f"{path} gives different sample rates in {' and '.join(rates)}; keep one.")
        if rates:
            return rates.popitem()[1]
    return None
