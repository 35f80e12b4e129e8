"""A Monte Carlo study for every combination of some numbers."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice, product
from math import prod
from typing import Any

import attrs
import numpy as np

from scenarios._results.row import UNSWEEPABLE_COLUMNS
from scenarios._study.monte_carlo import MonteCarlo, Study, named
from scenarios._study.plan import Plan
from waveforms._core import checks

MAX_SETTINGS = 10_000


def sweep_values(name: str, value: Any) -> dict[str, tuple[Any, ...]]:
    """Return `value` as distinct numbers by name."""
    axes = {}
    for key, values in named(name, value, Iterable, "[1, 5, 9]").items():
        if key in UNSWEEPABLE_COLUMNS:
            raise ValueError(f"{name} names {key!r}, which is a column of the results; use another name.")
        listed = list(islice(values, MAX_SETTINGS + 1))
        checks.vector(f"{name}[{key!r}]", listed)
        if len(set(listed)) < len(listed):
            raise ValueError(f"{name}[{key!r}]={checks.show(listed)} repeats a value; pass each once.")
        axes[key] = tuple(number.item() if isinstance(number, np.generic) else number for number in listed)
    checks.size_limit(
        "The number of settings", prod(map(len, axes.values())), MAX_SETTINGS, "sweep fewer values"
    )
    return axes


def settings(axes: Mapping[str, Iterable[float]]) -> list[dict[str, Any]]:
    """Return every combination of the values, each as a dict by name."""
    return [dict(zip(axes, combination, strict=True)) for combination in product(*axes.values())]


@attrs.frozen
class Sweep(Study):
    """A `MonteCarlo` for every combination of the numbers in `values`.

    Parameters
    ----------
    build : callable
        A function that takes one keyword for each name in `values`, and returns the `MonteCarlo`.
    values : dict of str to sequence of float
        The numbers to sweep, by name. Each name becomes a column of the results.

    Examples
    --------
    >>> from estimators import MatchedFilter, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> def build(n_subcarriers):
    ...     link = Link(OFDM(n_subcarriers=n_subcarriers, sample_rate=1e6, prefix_length=4))
    ...     estimator = MatchedFilter(SearchWindow(delay=(0, 4e-6), doppler=(-3e4, 3e4)))
    ...     return MonteCarlo(
    ...         links={"OFDM": link}, estimators={"MF": estimator}, targets=Target(2e-6), snr_db=10, trials=5
    ...     )
    >>> results = Sweep(build, {"n_subcarriers": [16, 32]}).run()
    >>> results.select(parameter="delay").column("n_subcarriers").tolist()
    [16, 32]
    """

    build: Callable[..., MonteCarlo] = attrs.field(
        validator=checks.field(checks.instance, Callable, "a function")
    )
    values: Mapping[str, Iterable[float]] = attrs.field(validator=checks.field(sweep_values))

    def _studies(self) -> list[tuple[dict[str, Any], MonteCarlo]]:
        """Build the study of each setting."""
        return [
            (setting, checks.instance("build's result", self.build(**setting), MonteCarlo, "MonteCarlo(...)"))
            for setting in settings(self.values)
        ]

    def _plan(self) -> Plan:
        studies = self._studies()
        descriptions = [{"setting": setting, **study._description()} for setting, study in studies]
        cases = [case for setting, study in studies for case in study._cases(setting)]
        return Plan(cases, {"sweep": descriptions})
