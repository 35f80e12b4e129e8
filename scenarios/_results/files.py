"""The results file: strict JSON with a format name and version. And the export to MATLAB."""

import json
import math
import platform
import re
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Protocol

import cattrs
import numpy as np
import scipy

from scenarios._files import NestingError, PathLike, atomic, parse_json, read_text, write_text
from scenarios._results.row import COLUMNS, Row
from waveforms._core import Array

# Version 2 added the columns from `normalised_rmse` on. A file of version 1 reads with those empty.
NAME, FORMAT, VERSION = "results.json", "wavebound-results", 2


class Storable(Protocol):
    """What the files hold of a `Results`."""

    @property
    def rows(self) -> Sequence[Row]: ...
    @property
    def notes(self) -> Sequence[str]: ...
    @property
    def scenario(self) -> Mapping[str, Any]: ...
    @property
    def seed(self) -> int: ...
    @property
    def versions(self) -> Mapping[str, str]: ...
    @property
    def columns(self) -> Sequence[str]: ...
    def column(self, name: str) -> Array: ...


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


def write(path: PathLike, results: Storable) -> None:
    """JSON has no infinity, so that is stored as the text "inf"."""

    def stored(value: object) -> object:
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    rows = [
        {"setting": row.setting, **{name: stored(getattr(row, name)) for name in COLUMNS}}
        for row in results.rows
    ]
    content = {
        "seed": results.seed,
        "versions": results.versions,
        "scenario": results.scenario,
        "notes": results.notes,
    }
    write_document(path, FORMAT, VERSION, {**content, "rows": rows})


def read(path: PathLike) -> dict[str, Any]:
    """The fields of `Results`."""
    path = Path(path, NAME) if Path(path).is_dir() else path
    document = read_document(path, FORMAT, VERSION)
    converter = cattrs.Converter(forbid_extra_keys=True)
    converter.register_structure_hook_func(lambda kind: "ndarray" in str(kind), lambda value, _: None)
    kinds: dict[str, Any] = {
        "rows": tuple[Row, ...],
        "notes": tuple[str, ...],
        "scenario": dict,
        "seed": int,
        "versions": dict[str, str],
    }
    fields = {}
    for name, kind in kinds.items():
        try:
            fields[name] = converter.structure(document[name], kind)
        except (cattrs.BaseValidationError, KeyError, TypeError, ValueError, AttributeError) as error:
            where = cattrs.transform_error(error, name)[0]
            raise ValueError(f"{path} is damaged ({where}); run the study again to rewrite it.") from None
    if not fields["rows"]:
        raise ValueError(f"{path} holds no rows; run the study again to rewrite it.")
    return fields


def write_mat(path: PathLike, results: Storable) -> None:
    """Text columns are cell arrays, and "does not apply" is NaN or empty text."""
    from scipy.io import savemat

    columns: dict[str, Any] = {}
    for name in results.columns:
        values = results.column(name).tolist()
        field = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        while field in columns or (field != name and field in COLUMNS):
            field += "_"
        if any(isinstance(value, str) for value in values):
            columns[field] = np.array([value or "" for value in values], object)
        else:
            columns[field] = np.array(values, float)
    about = {
        "scenario": json.dumps(results.scenario),
        "versions": json.dumps(results.versions),
        "seed": str(results.seed),
    }
    with atomic(path) as stream:
        content = {
            "results": columns,
            "notes": np.array(results.notes, object),
            "format_version": VERSION,
            **about,
        }
        savemat(stream, content, oned_as="column", long_field_names=True)
