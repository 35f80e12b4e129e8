"""Writing MATLAB files whose text MATLAB and Octave read correctly.

`scipy.io.savemat` stores text as UTF-8, which both misread past ASCII, and has no option for UTF-16, which
MATLAB itself writes. So this module writes the few types that we need, in level 5 of MathWorks' "MAT-File
Format". A file is a header and then a tagged element for each variable.
"""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios._files import PathLike, atomic

_HEADER = b"MATLAB 5.0 MAT-file, written by wavebound".ljust(116) + bytes(8) + b"\x00\x01IM"

# The format's codes for the types of elements.
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_INT64 = 12
_MATRIX = 14
_UTF16 = 17

# Its codes for the classes of arrays, and the flag that is added for complex numbers.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_DOUBLE_CLASS = 6
_INT64_CLASS = 14
_COMPLEX = 0x800

_FIELD_BYTES = 64  # a field's name, with its closing zero


def save_mat(path: PathLike, variables: Mapping[str, Any], vectors_as: str = "column") -> None:
    """Write `variables` atomically.

    A mapping becomes a struct, a list a cell array, a text a char array, and numbers a matrix. A flat array
    or a list becomes a "column" or a "row", as `vectors_as` says.
    """
    with atomic(path) as stream:
        stream.write(_HEADER)
        for name, value in variables.items():
            stream.write(_array(value, vectors_as, name))


def _element(kind: int, data: bytes) -> bytes:
    """Tag `data` with its type and length, and pad it to a multiple of 8 bytes."""
    if 0 < len(data) <= 4:  # the short form, which readers demand of a struct's name length
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array(value: Any, vectors_as: str, name: str = "") -> bytes:
    """Encode one array: its class, shape and name, and then its content."""
    shape: tuple[int, ...]
    if isinstance(value, str):
        text = _within_utf16(value).encode("utf-16-le")
        flags = _CHAR
        shape = (1 if text else 0, len(text) // 2)
        content = _element(_UTF16, text)
    elif isinstance(value, Mapping):
        flags = _STRUCT
        shape = (1, 1)
        names = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in value)
        content = _element(_INT32, struct.pack("<i", _FIELD_BYTES)) + _element(_INT8, names)
        content += b"".join(_array(item, vectors_as) for item in value.values())
    elif isinstance(value, list):
        flags = _CELL
        shape = _shape((len(value),), vectors_as)
        content = b"".join(_array(item, vectors_as) for item in value)
    else:
        flags, content = _numbers(np.asarray(value))
        shape = _shape(np.shape(value), vectors_as)
    head = _element(_UINT32, struct.pack("<II", flags, 0))
    head += _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    head += _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _numbers(values: np.ndarray) -> tuple[int, bytes]:
    """Return the flags and the content of a numeric array."""
    if values.dtype.kind in "iu":
        return _INT64_CLASS, _element(_INT64, values.astype("<i8").tobytes("F"))
    content = _element(_DOUBLE, values.real.astype("<f8").tobytes("F"))
    if values.dtype.kind != "c":
        return _DOUBLE_CLASS, content
    return _DOUBLE_CLASS | _COMPLEX, content + _element(_DOUBLE, values.imag.astype("<f8").tobytes("F"))


def _shape(shape: tuple[int, ...], vectors_as: str) -> tuple[int, ...]:
    """Return `shape` with the two or more axes that MATLAB needs."""
    if len(shape) > 1:
        return shape
    length = shape[0] if shape else 1
    if not length:
        return 0, 0
    return (length, 1) if vectors_as == "column" else (1, length)


def _within_utf16(text: str) -> str:
    """Spell out the characters that take two UTF-16 units, such as emoji: readers count those differently."""
    letters = []
    for letter in text:
        is_surrogate = "\ud800" <= letter <= "\udfff"
        if letter > "\uffff" or is_surrogate:
            letter = letter.encode("unicode_escape").decode()
        letters.append(letter)
    return "".join(letters)
