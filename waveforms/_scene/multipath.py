"""Fading paths: Rayleigh or Rice fading, with the power delay profiles of 3GPP TS 36.101 and TR 38.901.

Each draw is a function of three uniform numbers per path, by inverse transform sampling. So points that cover
the unit cube evenly give draws that cover the distribution evenly, and means over them converge sooner.
"""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._scene.profiles import LINE_OF_SIGHT_DB, LINE_OF_SIGHT_DOPPLER, PROFILES
from waveforms._scene.scene import BatchScene
from waveforms._scene.target import SPATIAL, require_measured
from waveforms._scene.window import SearchWindow

MAX_PATHS = 4096


def _one_per_path(name: str, value: object) -> tuple[float, ...]:
    values = checks.vector(name, value)
    checks.size_limit(f"The length of {name}", len(values), MAX_PATHS, "pass fewer paths")
    return tuple(values.tolist())


_OPTIONAL = attrs.validators.optional(checks.field(_one_per_path))
_DECIBELS = attrs.validators.optional(checks.field(checks.real, -checks.MAX_SNR_DB, checks.MAX_SNR_DB))


@attrs.frozen
class Multipath(BatchScene):
    """Independent Rayleigh paths, with an optional line of sight, drawn anew for each frame.

    The total mean power of the paths is 1, and `snr_db` refers to that total.

    Parameters
    ----------
    delays : sequence of float
        The delay of each path, in seconds.
    max_doppler : float, default 0
        The greatest Doppler shift, in hertz. Each path has this times the cosine of a uniform angle.
    powers : sequence of float, optional
        The relative mean power of each path, not in dB. By default they are equal.
    angles : sequence of float, optional
        The angle of each path, in radians from broadside. A link with an array needs them, and any other
        link ignores them.
    rice_factor_db : float, optional
        Adds a line of sight whose power is this many dB above that of all the fading paths together. It has
        the first path's delay and angle, and a uniform phase. It is the first target. If no Doppler separates
        it from the first path, the two are one target.
    los_doppler : float, default 0
        The Doppler shift of the line of sight, in hertz.
    doppler : float, default 0
        A Doppler shift in hertz that is added to every path and to the line of sight.
    elevations, distances, departures, departure_elevations : sequence of float, optional
        These coordinates of each path, in radians or metres, for a link that measures them. The two
        elevations are 0 by default.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import Multipath
    >>> paths = Multipath([0, 1e-6], max_doppler=100, powers=[1, 0.5])
    >>> [target.delay for target in paths.draw(np.random.default_rng(0))]
    [0.0, 1e-06]
    >>> len(Multipath.profile("TDL-C", delay_spread=300e-9).delays)
    24
    """

    delays: Sequence[float] = attrs.field(validator=checks.field(_one_per_path))
    max_doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0))
    powers: Sequence[float] | None = attrs.field(default=None, validator=_OPTIONAL)
    angles: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)
    rice_factor_db: float | None = attrs.field(default=None, kw_only=True, validator=_DECIBELS)
    los_doppler: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real))
    doppler: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real))
    elevations: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)
    distances: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)
    departures: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)
    departure_elevations: Sequence[float] | None = attrs.field(
        default=None, kw_only=True, validator=_OPTIONAL
    )

    def __attrs_post_init__(self) -> None:
        if self.powers is not None and (len(self.powers) != len(self.delays) or min(self.powers) <= 0):
            raise ValueError(
                f"powers={checks.show(self.powers)} does not fit; pass one positive power for each of the "
                f"{len(self.delays)} delays."
            )
        for name, values in self._in_space.items():
            check = checks.distances if name == "distance" else checks.angles
            if len(check(f"{name}s", values)) != len(self.delays):
                raise ValueError(
                    f"{name}s={checks.show(values)} does not fit; pass one {name} for each of the "
                    f"{len(self.delays)} delays."
                )
        if self.los_doppler and self.rice_factor_db is None:
            raise ValueError(f"los_doppler={self.los_doppler:g} needs a line of sight; pass rice_factor_db.")

    @classmethod
    def profile(
        cls,
        name: str,
        *,
        max_doppler: float = 0.0,
        delay_spread: float | None = None,
        rice_factor_db: float | None = None,
        doppler: float = 0.0,
        angles: Sequence[float] | None = None,
        elevations: Sequence[float] | None = None,
        distances: Sequence[float] | None = None,
        departures: Sequence[float] | None = None,
        departure_elevations: Sequence[float] | None = None,
    ) -> Self:
        """Build the paths of a standard power delay profile.

        Parameters
        ----------
        name : str
            One of "EPA", "EVA" and "ETU" (3GPP TS 36.101), or "TDL-A" to "TDL-E" (3GPP TR 38.901).
        max_doppler : float, default 0
            The greatest Doppler shift, in hertz. TDL-D and TDL-E have a line of sight at 0.7 times this.
        delay_spread : float, optional
            The RMS delay spread, in seconds. The TDL profiles need it, and keep it for any `rice_factor_db`.
            The other profiles have fixed delays, and refuse it.
        rice_factor_db : float, optional
            The power of a line of sight over that of all the fading paths, in dB. By default TDL-D and TDL-E
            have the standard's value, and the others have no line of sight.
        doppler : float, default 0
            A Doppler shift in hertz that is added to every path and to the line of sight.
        angles : sequence of float, optional
            The angle of each path, in radians from broadside, for a link with an array.
        elevations, distances, departures, departure_elevations : sequence of float, optional
            These coordinates of each path, in radians or metres, for a link that measures them.

        Returns
        -------
        Multipath
            The paths of the profile.
        """
        name = checks.choice("name", name.upper() if isinstance(name, str) else name, tuple(PROFILES))
        delays, powers_db = np.array(PROFILES[name])
        powers = 10 ** (powers_db / 10)
        needs_spread = name.startswith("TDL")
        has_spread = delay_spread is not None
        if needs_spread != has_spread:
            raise ValueError(
                f"delay_spread={delay_spread} does not fit {name}; pass it in seconds, such as 300e-9, for "
                "TDL-A to TDL-E, and leave it out for the others, whose delays are fixed."
            )
        delay_unit = 1e-9 if delay_spread is None else checks.positive("delay_spread", delay_spread)
        if rice_factor_db is None and name in LINE_OF_SIGHT_DB:
            rice_factor_db = LINE_OF_SIGHT_DB[name] - 10 * np.log10(powers.sum())
        elif rice_factor_db is not None and has_spread:
            # A line of sight changes the RMS delay spread, so the delays are scaled to restore it.
            rice_factor = 10 ** (checks.real("rice_factor_db", rice_factor_db, -100, 100) / 10)
            los_power = rice_factor * powers.sum()
            delay_unit /= np.sqrt(np.cov([0, *delays], aweights=[los_power, *powers], ddof=0))
        max_doppler = checks.real("max_doppler", max_doppler, 0)
        los_doppler = LINE_OF_SIGHT_DOPPLER * max_doppler if name in LINE_OF_SIGHT_DB else 0.0
        return cls(
            (delays * delay_unit).tolist(),
            max_doppler,
            powers.tolist(),
            angles=angles,
            rice_factor_db=rice_factor_db,
            los_doppler=los_doppler,
            doppler=doppler,
            elevations=elevations,
            distances=distances,
            departures=departures,
            departure_elevations=departure_elevations,
        )

    @property
    def snr_reference(self) -> float:
        return 1.0

    @property
    def extent(self) -> SearchWindow:
        shifts = self.doppler + np.array([-self.max_doppler, self.max_doppler, self.los_doppler])
        in_space = {name: (min(values), max(values)) for name, values in self._in_space.items()}
        return SearchWindow((min(self.delays), max(self.delays)), (min(shifts), max(shifts)), **in_space)

    @property
    def _in_space(self) -> dict[str, Sequence[float]]:
        """The paths' values of each coordinate of arrays for which they are stated."""
        stated = {name: getattr(self, f"{name}s") for name in SPATIAL}
        return {name: values for name, values in stated.items() if values is not None}

    @property
    def _separate_los(self) -> bool:
        """Whether the line of sight is a target of its own."""
        return self.rice_factor_db is not None and bool(self.max_doppler or self.los_doppler)

    @property
    def _fading(self) -> Array:
        """A mask of the targets that fade: all of them except a separate line of sight."""
        fading = [True] * len(self.delays)
        return np.array([False, *fading] if self._separate_los else fading)

    def _cube_width(self, names: Sequence[str]) -> int:
        return 3  # a path's power, its phase, and its direction against the motion

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        return self._from_cube(rng.random((count, len(self._fading), 3)), rng, names)

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        # The index of each target's path. A separate line of sight comes first, and shares the first path.
        paths = np.arange(len(self.delays))
        if self._separate_los:
            paths = np.concatenate([[0], paths])
        power_quantiles, phases, directions = np.moveaxis(points, -1, 0)[:3]

        powers = np.ones(len(self.delays)) if self.powers is None else np.array(self.powers)
        rice_factor = 0.0 if self.rice_factor_db is None else 10 ** (self.rice_factor_db / 10)
        mean_powers = np.where(self._fading, powers[paths] / powers.sum() / (1 + rice_factor), 0.0)
        exponentials = -np.log1p(-power_quantiles)  # the power of a Rayleigh path is exponential
        gains = np.sqrt(exponentials * mean_powers) * cis(phases)
        # With a line of sight, the first target's Doppler is fixed. So its direction can serve as the phase.
        gains[:, 0] += np.sqrt(rice_factor / (1 + rice_factor)) * cis(directions[:, 0])

        if not self.max_doppler:
            directions = directions[:1]  # all draws then have the same places
        fading_dopplers = self.max_doppler * np.cos(np.pi * directions)
        coordinates = {
            "delay": np.take(self.delays, paths),
            "doppler": self.doppler + np.where(self._fading, fading_dopplers, self.los_doppler),
            "doppler_rate": np.zeros(1),
            "elevation": np.zeros(1),
            "departure_elevation": np.zeros(1),
        }
        for name, values in self._in_space.items():
            coordinates[name] = np.take(values, paths)
        if self._in_space:
            require_measured(self.extent, names, "Multipath")
        for name in names:
            if name not in coordinates:
                raise ValueError(
                    f"paths state no {name}, which a link depends on; pass Multipath(..., {name}s=[...]), "
                    "one for each path."
                )
        columns = np.broadcast_arrays(*[coordinates[name] for name in names])
        return np.stack(columns, axis=-1), gains
