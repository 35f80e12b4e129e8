"""A Monte Carlo study for every combination of some numbers."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice, product
from math import prod
from typing import Any

import attrs
import numpy as np

from scenarios._results.row import RESERVED
from scenarios._study.monte_carlo import MonteCarlo, Study, named
from scenarios._study.plan import Plan
from waveforms._core import checks

MAX_SETTINGS = 10_000


def sweep_values(name: str, value: Any) -> dict[str, tuple[Any, ...]]:
    """`value` as distinct numbers by name."""
    axes = {}
    for key, values in named(name, value, Iterable, "[1, 5, 9]").items():
        if key in RESERVED:
            raise ValueError(f"{name} names {key!r}, which is a column of the results; use another name.")
        listed = list(islice(values, MAX_SETTINGS + 1))
        checks.vector(f"{name}[{key!r}]", listed)
        if len(set(listed)) < len(listed):
            raise ValueError(f"{name}[{key!r}]={checks.show(listed)} repeats a value; pass each once.")
        axes[key] = tuple(each.item() if isinstance(each, np.generic) else each for each in listed)
    checks.size_limit(
        "The number of settings", prod(map(len, axes.values())), MAX_SETTINGS, "sweep fewer values"
    )
    return axes


def settings(axes: Mapping[str, Iterable[float]]) -> list[dict[str, Any]]:
    """Every combination of the values."""
    return [dict(zip(axes, each, strict=True)) for each in product(*axes.values())]


@attrs.frozen
class Sweep(Study):
    """A `MonteCarlo` for every combination of the numbers in `values`.

    `build` takes one keyword for each name in `values`, and returns the study. Each name becomes
    a column of the results.
    """

    build: Callable[..., MonteCarlo] = attrs.field(
        validator=checks.field(checks.instance, Callable, "a function")
    )
    values: Mapping[str, Iterable[float]] = attrs.field(validator=checks.field(sweep_values))

    def _studies(self) -> list[tuple[dict[str, Any], MonteCarlo]]:
        return [
            (each, checks.instance("build's result", self.build(**each), MonteCarlo, "MonteCarlo(...)"))
            for each in settings(self.values)
        ]

    def _plan(self) -> Plan:
        studies = self._studies()
        described = {"sweep": [{"setting": setting, **study._description()} for setting, study in studies]}
        return Plan((entry for setting, study in studies for entry in study._entries(setting)), described)
