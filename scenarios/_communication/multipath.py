"""Fading paths, and the matrices that they make."""

from collections.abc import Sequence

import attrs
import numpy as np

from waveforms._core import Array, LinkModel, checks, complex_normal


def _numbers(name: str, value: object) -> tuple[float, ...]:
    return tuple(checks.vector(name, value).tolist())


_OPTIONAL = attrs.validators.optional(checks.field(_numbers))


@attrs.frozen
class Multipath:
    """Independent Rayleigh paths, drawn anew for each frame, with total mean power 1.

    Parameters
    ----------
    delays : in seconds.
    max_doppler : in hertz. Each path's Doppler is this times the cosine of a uniform angle.
    powers : relative, not in dB; equal by default.
    angles : in radians from broadside. A link with an array needs them, and any other ignores them.
    """

    delays: Sequence[float] = attrs.field(validator=checks.field(_numbers))
    max_doppler: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0))
    powers: Sequence[float] | None = attrs.field(default=None, validator=_OPTIONAL)
    angles: Sequence[float] | None = attrs.field(default=None, kw_only=True, validator=_OPTIONAL)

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

    def _fastest(self, model: LinkModel) -> Array:
        """The paths' positions (K, coordinates) at `max_doppler`, if the link models them."""
        stated = {
            "delay": self.delays,
            "doppler": [self.max_doppler] * len(self.delays),
            "angle": self.angles,
        }
        for name in model.names:
            if stated.get(name) is None:
                raise ValueError(
                    f"paths state no {name}, which a link depends on; pass Multipath(..., {name}s=[...]), "
                    "one for each path."
                )
        return model.position(np.array([stated[name] for name in model.names]).T, "paths ")


def faded_matrices(model: LinkModel, paths: Multipath | None, rng: np.random.Generator, frames: int) -> Array:
    """Each frame's H. With no `paths` there is one for all: I, or that of any arrays at broadside."""
    if paths is None and "angle" not in model.names:
        return np.eye(model.size, dtype=complex)[None]
    if paths is None:
        return matrices(model, np.zeros((1, 1, len(model.names))), np.ones((1, 1), complex))
    powers = np.ones(len(paths.delays)) if paths.powers is None else np.array(paths.powers)
    gains = complex_normal(rng, (frames, len(powers))) * np.sqrt(powers / powers.sum())
    positions = np.tile(paths._fastest(model), (frames, 1, 1))
    positions[..., model.names.index("doppler")] *= np.cos(rng.uniform(0, 2 * np.pi, gains.shape))
    if paths.max_doppler or frames < len(powers):
        return matrices(model, positions, gains)
    # Still paths differ from frame to frame in their gains alone.
    return np.tensordot(gains, matrices(model, positions[0, :, None], np.ones((len(powers), 1), complex)), 1)


def matrices(model: LinkModel, positions: Array, gains: Array) -> Array:
    """H of each scene, (scenes, size, sent_size), as the echoes of the unit vectors."""
    units = model.echoes(np.eye(model.sent_size, dtype=complex))
    columns = [
        units.restore(units.superpose(*scene))
        for scene in zip(positions[:, None], gains[:, None], strict=True)
    ]
    return np.array(columns).swapaxes(1, 2)
