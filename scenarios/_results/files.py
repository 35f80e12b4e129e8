"""A table's file: strict JSON with a format name and version. And the export to MATLAB."""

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
from scenarios._results.row import columns_of, setting_of


class Format(NamedTuple):
    """A kind of table on disk: its `name` and newest `version`, its `row` class, and its `file` in a folder.

    A later version only adds columns, which a file of an earlier one reads as empty.
    """

    name: str
    version: int
    row: Any
    file: str


def library_versions() -> dict[str, str]:
    """The versions of everything that the numbers depend on."""
    try:
        own = metadata.version("wavebound")
    except metadata.PackageNotFoundError:
        own = "not installed"
    python = platform.python_version()
    return {"python": python, "wavebound": own, "numpy": np.__version__, "scipy": scipy.__version__}


def write_document(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Write JSON that names its format and version."""
    document = {"format": kind, "version": version, **content}
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_document(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """The content of a file from `write_document`, if this release can read it."""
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


def write(path: PathLike, kind: Format, fields: Mapping[str, Any]) -> None:
    """The `fields` of a table. JSON has no infinity, so that is stored as the text "inf"."""

    def stored(value: object) -> object:
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    rows = [
        ({"setting": setting_of(row)} if hasattr(row, "setting") else {})
        | {name: stored(getattr(row, name)) for name in columns_of(kind.row)}
        for row in fields["rows"]
    ]
    about = {name: value for name, value in fields.items() if name != "rows"}
    write_document(path, kind.name, kind.version, {**about, "rows": rows})


def read(path: PathLike, kind: Format, declared: Sequence[Any]) -> dict[str, Any]:
    """Return the values of a table's `declared` attrs fields. An earlier version may lack those with a default."""
    path = Path(path, kind.file) if Path(path).is_dir() else Path(path)
    recover(path.parent)
    document = read_document(path, kind.name, kind.version)
    converter = cattrs.Converter(forbid_extra_keys=True)
    converter.register_structure_hook_func(lambda each: "ndarray" in str(each), lambda value, _: None)
    types = {
        field.name: field.type
        for field in declared
        if field.name in document or field.default is attrs.NOTHING
    }
    fields = {}
    for name, wanted in {**types, "rows": tuple[kind.row, ...]}.items():  # type: ignore[name-defined]
        try:
            fields[name] = converter.structure(document[name], wanted)
        except (cattrs.BaseValidationError, KeyError, TypeError, ValueError, AttributeError) as error:
            where = cattrs.transform_error(error, name)[0]
            raise ValueError(f"{path} is damaged ({where}); run the study again to rewrite it.") from None
    if not fields["rows"]:
        raise ValueError(f"{path} holds no rows; run the study again to rewrite it.")
    return fields


def write_mat(
    path: PathLike, kind: Format, table: Mapping[str, list[Any]], fields: Mapping[str, Any]
) -> None:
    """Text columns are cell arrays, and "does not apply" is NaN or empty text."""
    columns: dict[str, Any] = {}
    for name, values in table.items():
        field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        while field in columns or (field != name and field in columns_of(kind.row)):
            field += "_"
        if any(isinstance(value, str) for value in values):
            columns[field] = [value or "" for value in values]
        else:
            columns[field] = np.array(values, float)
    content = {"results": columns, "format_version": kind.version}
    for name, value in fields.items():
        if name == "notes":
            content[name] = list(value)
        elif name != "rows":
            content[name] = value if isinstance(value, str) else json.dumps(value)
    save_mat(path, content)
