"""Fading paths."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._scene.profiles import LINE_OF_SIGHT_DB, LINE_OF_SIGHT_DOPPLER, PROFILES
from waveforms._scene.scene import BatchScene
from waveforms._scene.window import SearchWindow

MAX_PATHS = 4096


def _numbers(name: str, value: object) -> tuple[float, ...]:
    values = checks.vector(name, value)
    checks.size_limit(f"The length of {name}", len(values), MAX_PATHS, "pass fewer paths")
    return tuple(values.tolist())


_OPTIONAL = attrs.validators.optional(checks.field(_numbers))
_DECIBELS = attrs.validators.optional(checks.field(checks.real, -checks.MAX_SNR_DB, checks.MAX_SNR_DB))


@attrs.frozen
class Multipath(BatchScene):
    """Independent Rayleigh paths, drawn anew for each frame. `snr_db` is that of their total mean power, 1.

    Parameters
    ----------
    delays : in seconds.
    max_doppler : in hertz. Each path's Doppler is this times the cosine of a uniform angle.
    powers : relative, not in dB; equal by default.
    angles : in radians from broadside. A link with an array needs them, and any other ignores them.
    rice_factor_db : adds a line of sight, whose power is this far above that of all the fading paths
        together. It has the first path's delay and angle, and a uniform phase. It is the first target;
        where no Doppler sets it apart from the first path, the two are one.
    los_doppler : the line of sight's Doppler, in hertz.
    doppler : in hertz, added to that of every path and of the line of sight.
    """

    delays: Sequence[float] = attrs.field(validator=checks.field(_numbers))
    max_doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0))
    powers: Sequence[float] | None = attrs.field(default=None, validator=_OPTIONAL)
    angles: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)
    rice_factor_db: float | None = attrs.field(default=None, kw_only=True, validator=_DECIBELS)
    los_doppler: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real))
    doppler: float = attrs.field(default=0.0, kw_only=True, validator=checks.field(checks.real))

    def __attrs_post_init__(self) -> None:
        if self.powers is not None and (len(self.powers) != len(self.delays) or min(self.powers) <= 0):
            raise ValueError(
                f"powers={checks.show(self.powers)} does not fit; pass one positive power for each of the "
                f"{len(self.delays)} delays."
            )
        if self.angles is not None and len(checks.angles("angles", self.angles)) != len(self.delays):
            raise ValueError(
                f"angles={checks.show(self.angles)} does not fit; pass one angle for each of the "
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
    ) -> Self:
        """ "EPA", "EVA" or "ETU" (3GPP TS 36.101), or "TDL-A" to "TDL-E" (3GPP TR 38.901).

        The TDL profiles need their RMS `delay_spread`, in seconds, which they keep under any
        `rice_factor_db`. TDL-D and TDL-E have a line of sight of their own, at 0.7 of `max_doppler`.

        >>> len(Multipath.profile("TDL-C", delay_spread=300e-9).delays)
        24
        """
        name = checks.choice("name", name.upper() if isinstance(name, str) else name, tuple(PROFILES))
        delays, powers = np.array(PROFILES[name][0]), 10 ** (np.array(PROFILES[name][1]) / 10)
        if name.startswith("TDL") == (delay_spread is None):
            raise ValueError(
                f"delay_spread={delay_spread} does not fit {name}; pass it in seconds, such as 300e-9, for "
                "TDL-A to TDL-E, and leave it out for the others, whose delays are fixed."
            )
        unit = 1e-9 if delay_spread is None else checks.positive("delay_spread", delay_spread)
        if rice_factor_db is None and name in LINE_OF_SIGHT_DB:
            rice_factor_db = LINE_OF_SIGHT_DB[name] - 10 * np.log10(powers.sum())
        elif rice_factor_db is not None and delay_spread is not None:
            direct = 10 ** (checks.real("rice_factor_db", rice_factor_db, -100, 100) / 10) * powers.sum()
            unit /= np.sqrt(np.cov([0, *delays], aweights=[direct, *powers], ddof=0))
        turning = LINE_OF_SIGHT_DOPPLER * checks.real("max_doppler", max_doppler, 0)
        return cls(
            (delays * unit).tolist(),
            max_doppler,
            powers.tolist(),
            angles=angles,
            rice_factor_db=rice_factor_db,
            los_doppler=turning * (name in LINE_OF_SIGHT_DB),
            doppler=doppler,
        )

    @property
    def snr_reference(self) -> float:
        return 1.0

    @property
    def extent(self) -> SearchWindow:
        shifts = self.doppler + np.array([-self.max_doppler, self.max_doppler, self.los_doppler])
        angle = None if self.angles is None else (min(self.angles), max(self.angles))
        return SearchWindow((min(self.delays), max(self.delays)), (min(shifts), max(shifts)), angle=angle)

    @property
    def _direct(self) -> bool:
        """Whether the line of sight is a target of its own."""
        return self.rice_factor_db is not None and bool(self.max_doppler or self.los_doppler)

    @property
    def _fading(self) -> Array:
        return np.arange(len(self.delays) + self._direct) >= self._direct

    def _cube_width(self, names: Sequence[str]) -> int:
        return 3  # a path's power, its phase, and its direction against the motion

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        return self._from_cube(rng.random((count, len(self._fading), 3)), rng, names)

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        paths = np.maximum(np.arange(points.shape[1]) - self._direct, 0)
        powers = np.ones(len(self.delays)) if self.powers is None else np.array(self.powers)
        rice = 0.0 if self.rice_factor_db is None else 10 ** (self.rice_factor_db / 10)
        means = powers[paths] / powers.sum() / (1 + rice) * self._fading
        gains = np.sqrt(-np.log1p(-points[..., 0]) * means) * cis(points[..., 1])
        # The direction is of no other use to a line of sight, or to a first path at rest.
        gains[:, 0] += np.sqrt(rice / (1 + rice)) * cis(points[:, 0, 2])
        spread = self.max_doppler * np.cos(np.pi * points[: None if self.max_doppler else 1, :, 2])
        stated = {
            "delay": np.take(self.delays, paths),
            "doppler": self.doppler + np.where(self._fading, spread, self.los_doppler),
            "doppler_rate": np.zeros(1),
        } | ({} if self.angles is None else {"angle": np.take(self.angles, paths)})
        for name in set(names) - set(stated):
            raise ValueError(
                f"paths state no {name}, which a link depends on; pass Multipath(..., {name}s=[...]), "
                "one for each path."
            )
        return np.stack(np.broadcast_arrays(*(stated[name] for name in names)), axis=-1), gains
