"""Scenes: where each frame's targets come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import chain

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._scene.target import Target, Targets, as_targets, require_measured
from waveforms._scene.window import SearchWindow


class Scene(ABC):
    """A distribution of targets. A subclass writes `draw`, and may state `snr_reference` and `extent`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Targets:
        """One frame's targets: always as many, and with no randomness but that of `rng`."""

    @property
    def snr_reference(self) -> float | None:
        """The |gain| whose SNR is `snr_db`. None, the default, is each draw's first target's.

        A scene that fades must state it, or the noise would fade with the first target.
        """
        return None

    @property
    def extent(self) -> SearchWindow | None:
        """A window that holds every target, if one is known. A link that cannot model it refuses at once."""
        return None


SceneLike = Targets | Scene | Callable[[np.random.Generator], Targets]


class BatchScene(Scene):
    """A scene that gives many draws at once.

    They come as places in SI, (draws, K, coordinates) along the coordinates `names`, and gains (draws, K).
    A first axis is 1 if all draws share it.
    """

    @abstractmethod
    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        """`count` independent draws."""

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        """The draws that `points` of the unit cube stand for, so that even points give even draws.

        They are shaped (draws, K, `_cube_width`). A scene with no such map makes independent draws.
        """
        return self._sample(rng, len(points), names)

    def _cube_width(self, names: Sequence[str]) -> int:
        return len(names)

    @property
    def _fading(self) -> Array | bool:
        """The targets whose |gain|² has a density at 0, so that their mean CRB diverges."""
        return False

    def draw(self, rng: np.random.Generator) -> Targets:
        optional = [
            name for name in ("angle", "doppler_rate") if getattr(self.extent, name, None) is not None
        ]
        names = ["delay", "doppler", *optional]
        places, gains = self._sample(rng, 1, names)
        return tuple(
            Target(**dict(zip(names, place, strict=True)), gain=gain)
            for place, gain in zip(places[0], gains[0], strict=True)
        )


@attrs.frozen
class _OneByOne(BatchScene):
    """Fixed targets, or a function that draws them."""

    targets: Targets | Callable[[np.random.Generator], Targets]

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        given = self.targets
        drawn = [
            as_targets(each, allow_none=True)
            for each in ([given(rng) for _ in range(count)] if callable(given) else [given])
        ]
        counts = sorted({len(each) for each in drawn})
        if len(counts) > 1:
            raise ValueError(
                f"targets gave {counts[0]} and then {counts[-1]} targets; return the same number in every "
                "trial."
            )
        for target in chain.from_iterable(drawn):
            require_measured(target.doppler_rate, names, "A target")
        places = np.array([[[getattr(one, name) for name in names] for one in each] for each in drawn], float)
        gains = np.array([[target.gain for target in each] for each in drawn], complex)
        return places.reshape(*gains.shape, len(names)), gains


def as_scene(name: str, value: SceneLike) -> SceneLike:
    """`value`, with any sequence of targets as a tuple."""
    if isinstance(value, Target | Scene) or callable(value):
        return value
    return as_targets(value, allow_none=True)


def batched(scene: SceneLike) -> BatchScene:
    """The quickest way to draw `scene` that heeds a subclass's own `draw`."""
    if isinstance(scene, BatchScene) and type(scene).draw is BatchScene.draw:
        return scene
    return _OneByOne(scene.draw if isinstance(scene, Scene) else scene)
