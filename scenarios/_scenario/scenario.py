"""A study from a TOML file."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import attrs

from scenarios._files import PathLike, check_nesting, read_text
from scenarios._results.row import setting_text
from scenarios._scenario.build import Builder
from scenarios._scenario.catalogue import Catalogue
from scenarios._scenario.defaults import complete
from scenarios._scenario.names import fold, inside, replaced
from scenarios._scenario.reading import read
from scenarios._scenario.schema import VERSION, Spec
from scenarios._scenario.sweeps import Place, assign, resolve, sweep_axes
from scenarios._scenario.text import parse_toml
from scenarios._scenario.usage import STUDY
from scenarios._study.monte_carlo import Study
from scenarios._study.plan import Case, Plan
from scenarios._study.sweep import settings, sweep_values
from waveforms._core import Usage, checks

MAX_FILE_BYTES = 2**22


class Variant(NamedTuple):
    """A scenario at one `setting` of its sweep."""

    setting: dict[str, float]
    builder: Builder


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
        text = read_text(path)
        try:
            content = parse_toml(text)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(
                f"{path} is not valid TOML: {error}; `wavebound init` prints an example."
            ) from None
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if trials is not None:
            content = replaced(content, trials=checks.integer("trials", trials, 1))
        return cls(content, Path(path))

    def __attrs_post_init__(self) -> None:
        with inside(self.path):
            check_nesting(self.content)
            self._spec()

    def _spec(self) -> Spec:
        for key, value in self.content.items():
            if fold(key) == "version" and str(value).strip() not in (f"{VERSION}", f"{VERSION}.0"):
                raise ValueError(
                    f"version={checks.show(value)} is not one that this release reads; write version = "
                    f"{VERSION}, or upgrade wavebound."
                )
        return complete(read(replaced(self.content, version=VERSION), Spec))

    def _states(self, key: str) -> bool:
        """Return whether the content has `key`, in any spelling."""
        return key in map(fold, self.content)

    def _check_keys(self, usage: Usage) -> list[str]:
        """Refuse the keys that `usage` does not cover, and return its words for those that it leaves out.

        A key that only repeats its default changes nothing.
        """
        spec, defaults = self._spec(), Spec()
        stated = [key for key in attrs.fields_dict(Spec) if self._states(key)]
        return usage.check_keys([key for key in stated if getattr(spec, key) != getattr(defaults, key)])

    def _builders(self) -> Iterator[Variant]:
        """A builder for each setting of the sweep."""
        spec, classes = (
            self._spec(),
            Catalogue(Path.cwd() if self.path is None else self.path.resolve().parent),
        )
        axes, places = dict[str, tuple[float, ...]](), dict[str, Place]()
        for name, values in sweep_axes(spec.sweep):
            with inside(f"sweep: {name}"):
                place = resolve(spec, name)
                for other, taken in places.items():
                    if place.overlaps(taken):
                        raise ValueError(f"{other} sweeps the same quantity; keep one.")
            # One spelling, so that letter case changes neither the columns nor the study's identity.
            column = ".".join([*map(fold, name.split(".")[:-1]), place.key])
            axes[column], places[column] = values, place
        # A waveform's own table may start as a copy of the shared one, so that changes first.
        order = sorted(places, key=lambda name: all(slot.own for slot in places[name].slots))
        for setting in settings(sweep_values("sweep", axes)) if axes else [{}]:
            with inside(", ".join(setting_text(setting))):
                changed = spec
                for name in order:
                    changed = assign(changed, places[name], setting[name])
                builder = Builder(changed, classes)
            yield Variant(setting, builder)

    def _plan(self) -> Plan:
        entries: list[Case] = []
        with inside(self.path):
            self._check_keys(STUDY)
            for setting, builder in self._builders():
                with inside(", ".join(setting_text(setting))):
                    entries += builder.monte_carlo()._entries(setting)
        # TOML can hold dates and infinities, which JSON cannot.
        return Plan(entries, json.loads(json.dumps(self.content, default=str), parse_constant=str))
