"""A study that is described by a TOML file, or by the same tables in Python."""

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

MAX_FILE_BYTES = 2**22  # a larger file is more likely a capture that was passed by mistake


class Variant(NamedTuple):
    """A scenario at one `setting` of its sweep."""

    setting: dict[str, float]
    builder: Builder


@attrs.frozen
class Scenario(Study):
    """A Monte Carlo study that is described by the tables of a scenario file.

    A scenario that names classes by import path runs their code, so use only files that you trust.

    Parameters
    ----------
    content : mapping
        The keys and tables, as `tomllib` would read them from a file.
    path : path-like, optional
        The file that they came from. Errors name it, and the modules and designed frames that the scenario
        names are looked for beside it. Without it, they are looked for in the working directory.

    Examples
    --------
    >>> from scenarios import Scenario
    >>> scenario = Scenario({"preset": "paper", "waveforms": ["ofdm"], "snr_db": [10], "trials": 2})
    >>> [row.parameter for row in scenario.run().rows]
    ['delay', 'doppler']
    """

    content: Mapping[str, Any] = attrs.field(validator=checks.field(checks.instance, Mapping, "a dict"))
    path: Path | None = attrs.field(default=None, converter=attrs.converters.optional(Path))

    @classmethod
    def load(cls, path: PathLike, *, trials: int | None = None) -> Self:
        """Read a scenario file, and check its keys.

        Parameters
        ----------
        path : path-like
            A TOML file, such as the one that ``wavebound init`` prints.
        trials : int, optional
            The number of trials at each point, in place of the file's.

        Returns
        -------
        Scenario
            The study, ready to run.
        """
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
        """Return the content, checked and with its defaults filled in."""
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
        """Refuse the keys that `usage` does not cover, and return a phrase for each that it leaves out.

        A key that only repeats its default changes nothing.
        """
        spec = self._spec()
        defaults = Spec()
        stated = [key for key in attrs.fields_dict(Spec) if self._states(key)]
        return usage.check_keys([key for key in stated if getattr(spec, key) != getattr(defaults, key)])

    def _builders(self) -> Iterator[Variant]:
        """Yield a builder for each setting of the sweep, or one builder if there is no sweep."""
        spec = self._spec()
        classes = Catalogue(Path.cwd() if self.path is None else self.path.resolve().parent)
        axes, places = _resolve_sweep(spec)
        # A waveform's own table may start as a copy of the shared one, so the shared tables change first.
        columns = sorted(places, key=lambda column: all(slot.in_waveform for slot in places[column].slots))
        all_settings = settings(sweep_values("sweep", axes)) if axes else [{}]
        for setting in all_settings:
            with inside(", ".join(setting_text(setting))):
                swept_spec = spec
                for column in columns:
                    swept_spec = assign(swept_spec, places[column], setting[column])
                builder = Builder(swept_spec, classes)
            yield Variant(setting, builder)

    def _plan(self) -> Plan:
        cases: list[Case] = []
        with inside(self.path):
            self._check_keys(STUDY)
            for setting, builder in self._builders():
                with inside(", ".join(setting_text(setting))):
                    cases += builder.monte_carlo()._cases(setting)
        # TOML can hold dates and infinities, which JSON cannot, so those become text.
        content = json.loads(json.dumps(self.content, default=str), parse_constant=str)
        return Plan(cases, content)


def _resolve_sweep(spec: Spec) -> tuple[dict[str, tuple[float, ...]], dict[str, Place]]:
    """Return the values and the place of each swept quantity, by the name of its column in the results."""
    axes = {}
    places = dict[str, Place]()
    for path, values in sweep_axes(spec.sweep):
        with inside(f"sweep: {path}"):
            place = resolve(spec, path)
            for other_column, other_place in places.items():
                if place.overlaps(other_place):
                    raise ValueError(f"{other_column} sweeps the same quantity; keep one.")
        # One spelling, so that letter case changes neither the columns nor the study's identity.
        steps = path.split(".")[:-1]
        column = ".".join([*map(fold, steps), place.key])
        axes[column] = values
        places[column] = place
    return axes, places
