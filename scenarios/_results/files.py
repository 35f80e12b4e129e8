"""The files of a table: strict JSON that names its format and version, and the export to MATLAB."""

import json
import math
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import cattrs
import numpy as np
import scipy

from scenarios._files import NestingError, PathLike, parse_json, read_text, write_text
from scenarios._mat import save_mat
from scenarios._output import recover
from scenarios._results.row import columns_of

# MATLAB allows 63 characters in a name. The rest is room for the underscores that make a name unique.
_MAX_MATLAB_NAME = 56


class Format(NamedTuple):
    """A kind of table on disk: its `name`, newest `version`, `row` class, and its `file` in an output folder.

    A later version only adds columns. They are empty when a file of an earlier version is read.
    """

    name: str
    version: int
    row: Any
    file: str


def library_versions() -> dict[str, str]:
    """Return the versions of everything that the numbers depend on."""
    try:
        wavebound_version = metadata.version("wavebound")
    except metadata.PackageNotFoundError:
        wavebound_version = "not installed"
    return {
        "python": platform.python_version(),
        "wavebound": wavebound_version,
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def write_document(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Write `content` as JSON, after the name `kind` of its format and its `version`."""
    document = {"format": kind, "version": version, **content}
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Return the content of a file from `write_document`, which may have any version up to `newest`."""
    try:
        document = parse_json(read_text(path))
    except (json.JSONDecodeError, NestingError) as error:
        raise ValueError(
            f"{path} is not whole JSON ({error}); pass a {kind} file as it was written."
        ) from None
    if not isinstance(document, dict) or document.pop("format", None) != kind:
        raise ValueError(f"{path} is not a {kind} file; pass one that wavebound wrote.")
    version = document.pop("version", None)
    if not isinstance(version, int | float):
        raise ValueError(f"{path} has format version {version!r}, not a number; pass it as it was written.")
    if version not in range(1, newest + 1):
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads up to {newest}; upgrade "
            "wavebound."
        )
    return document


def write(path: PathLike, file_format: Format, fields: Mapping[str, Any]) -> None:
    """Write the `fields` of a table as JSON, with its rows last."""
    content = {name: value for name, value in fields.items() if name != "rows"}
    content["rows"] = [stored_row(row, columns_of(file_format.row)) for row in fields["rows"]]
    write_document(path, file_format.name, file_format.version, content)


def stored_row(row: Any, columns: Sequence[str]) -> dict[str, Any]:
    """Return a row as JSON holds it. JSON has no infinity, so that becomes the text "inf" or "-inf"."""
    stored = {"setting": row.setting} if hasattr(row, "setting") else {}
    for name in columns:
        value = getattr(row, name)
        is_infinite = isinstance(value, float) and math.isinf(value)
        stored[name] = str(value) if is_infinite else value
    return stored


def read(path: PathLike, file_format: Format, declared: Sequence[Any]) -> dict[str, Any]:
    """Return the stored values of a table's `declared` attrs fields, by name.

    A file of an earlier version may lack the fields that have a default.
    """
    path = Path(path)
    if path.is_dir():
        path = path / file_format.file
    recover(path.parent)
    document = read_document(path, file_format.name, file_format.version)

    field_types = {
        field.name: field.type
        for field in declared
        if field.name in document or field.default is attrs.NOTHING
    }
    field_types["rows"] = tuple[file_format.row, ...]  # type: ignore[name-defined]
    converter = cattrs.Converter(forbid_extra_keys=True)
    # Files hold no arrays, but cattrs needs a rule for every field of a row.
    converter.register_structure_hook_func(lambda annotation: "ndarray" in str(annotation), lambda *_: None)

    fields = {}
    for name, field_type in field_types.items():
        try:
            fields[name] = converter.structure(document[name], field_type)
        except (cattrs.BaseValidationError, KeyError, TypeError, ValueError, AttributeError) as error:
            fault = cattrs.transform_error(error, name)[0]
            raise ValueError(f"{path} is damaged ({fault}); run the study again to rewrite it.") from None
    if not fields["rows"]:
        raise ValueError(f"{path} holds no rows; run the study again to rewrite it.")
    return fields


def write_mat(
    path: PathLike, file_format: Format, columns: Mapping[str, list[Any]], fields: Mapping[str, Any]
) -> None:
    """Write a table's `columns` as the struct `results`, and its other `fields` as variables.

    Text columns become cell arrays. A value that does not apply becomes NaN or empty text.
    """
    struct: dict[str, Any] = {}
    for name, values in columns.items():
        matlab_name = _matlab_name(name)
        # A name that had to be changed must not take the place of a column of the rows.
        while matlab_name in struct or (matlab_name != name and matlab_name in columns_of(file_format.row)):
            matlab_name += "_"
        if any(isinstance(value, str) for value in values):
            struct[matlab_name] = [value or "" for value in values]
        else:
            struct[matlab_name] = np.array(values, float)

    variables = {"results": struct, "format_version": file_format.version}
    for name, value in fields.items():
        if name == "notes":
            variables[name] = list(value)
        elif name != "rows":
            variables[name] = value if isinstance(value, str) else json.dumps(value)
    save_mat(path, variables)


def _matlab_name(name: str) -> str:
    """Return `name` as MATLAB allows it: a letter, and then letters, digits and underscores."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    if not name[:1].isalpha():
        name = "x" + name
    return name[:_MAX_MATLAB_NAME]
