"""A study from a TOML file."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import attrs

from scenarios._files import PathLike, read_text
from scenarios._results.row import setting_text
from scenarios._scenario.build import Builder
from scenarios._scenario.catalogue import Catalogue
from scenarios._scenario.defaults import complete
from scenarios._scenario.names import fold, inside
from scenarios._scenario.schema import CONVERTER, VERSION, Spec, rivals
from scenarios._scenario.sweeps import assign, resolve, sweep_axes
from scenarios._study.monte_carlo import Study
from scenarios._study.plan import Entry, Plan
from scenarios._study.sweep import settings, sweep_values
from waveforms._core import checks

MAX_FILE_BYTES = 2**22


@attrs.frozen
class Scenario(Study):
    """A study described by `content`, the tables of a scenario file.

    A scenario that names classes by import path runs their code, so use only files that you trust.
    `path` is where it came from: modules are looked for beside it.
    """

    content: Mapping[str, Any] = attrs.field(validator=checks.field(checks.instance, Mapping, "a dict"))
    path: Path | None = attrs.field(default=None, converter=attrs.converters.optional(Path))

    @classmethod
    def load(cls, path: PathLike, *, trials: int | None = None) -> Self:
        """Read and check a TOML file; `trials` replaces the file's own."""
        checks.size_limit(
            f"The size of {path} in bytes", Path(path).stat().st_size, MAX_FILE_BYTES, "pass a scenario file"
        )
        try:
            content = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise ValueError(
                f"{path} is not valid TOML: {error}; `wavebound init` prints an example."
            ) from None
        if trials is not None:
            content = {key: value for key, value in content.items() if fold(key) != "trials"}
            content["trials"] = checks.integer("trials", trials, 1)
        return cls(content, Path(path))

    def __attrs_post_init__(self) -> None:
        with inside(self.path):
            self._spec()

    def _spec(self) -> Spec:
        for key, value in self.content.items():
            if fold(key) == "version" and value != VERSION:
                raise ValueError(
                    f"version={checks.show(value)} is not one that this release reads; write version = "
                    f"{VERSION}, or upgrade wavebound."
                )
        return complete(CONVERTER.structure(self.content, Spec))

    def _builders(self) -> Iterator[tuple[dict[str, Any], Builder]]:
        """A builder for each setting of the sweep."""
        spec, classes = (
            self._spec(),
            Catalogue(Path.cwd() if self.path is None else self.path.resolve().parent),
        )
        axes, places = dict[str, Any](), dict[str, tuple[str, tuple[int, ...], str]]()
        for name, values in sweep_axes(spec.sweep):
            with inside(f"sweep: {name}"):
                section, entries, key = place = resolve(spec, name)
                for other, (own_section, own_entries, own_key) in places.items():
                    if own_section == section and own_key in rivals(key) and set(own_entries) & set(entries):
                        raise ValueError(f"{other} sweeps the same quantity; keep one.")
            # One spelling, so that letter case changes neither the columns nor the study's identity.
            column = ".".join([*map(fold, name.split(".")[:-1]), key])
            axes[column], places[column] = values, place
        for setting in settings(sweep_values("sweep", axes)) if axes else [{}]:
            changed = spec
            for name, value in setting.items():
                changed = assign(changed, places[name], value)
            with inside(", ".join(setting_text(setting))):
                builder = Builder(changed, classes)
            yield setting, builder

    def _plan(self) -> Plan:
        entries: list[Entry] = []
        with inside(self.path):
            for setting, builder in self._builders():
                with inside(", ".join(setting_text(setting))):
                    entries += builder.monte_carlo()._entries(setting)
        # TOML can hold dates and infinities, which JSON cannot.
        return Plan(entries, json.loads(json.dumps(self.content, default=str), parse_constant=str))
