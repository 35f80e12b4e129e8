"""Scenes: where each frame's targets come from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import chain

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._scene.target import COORDINATES, Target, Targets, as_targets, require_measured
from waveforms._scene.window import SearchWindow, require_finite_distance


class Scene(ABC):
    """The base class of scenes. A scene is a probability distribution of targets.

    A subclass implements `draw`. It may override `snr_reference` and `extent`.

    Examples
    --------
    >>> import numpy as np
    >>> from waveforms import Scene, Target
    >>> class RandomPhase(Scene):
    ...     def draw(self, rng):
    ...         return Target(delay=100e-9, gain=np.exp(2j * np.pi * rng.random()))
    >>> round(abs(RandomPhase().draw(np.random.default_rng(0)).gain), 9)
    1.0
    """

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Targets:
        """Draw the targets of one frame.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness that the method may use.

        Returns
        -------
        Target or sequence of Target
            The targets. Every draw must have the same number of them.
        """

    @property
    def snr_reference(self) -> float | None:
        """The magnitude of the gain that `snr_db` refers to.

        With None, the default, it is that of the first target of each draw. A scene that fades must state a
        value, or the noise would fade with the first target.
        """
        return None

    @property
    def extent(self) -> SearchWindow | None:
        """A window that holds every target, or None if no such window is known.

        A link that cannot model this window refuses the scene before any target is drawn.
        """
        return None


SceneLike = Targets | Scene | Callable[[np.random.Generator], Targets]


class BatchScene(Scene):
    """A scene that makes many draws of K targets at once.

    The draws are two arrays. The places have shape (draws, K, coordinates), and hold the coordinates `names`
    in SI units. The gains have shape (draws, K). A first axis has length 1 if all draws share the values.
    """

    @abstractmethod
    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        """Return the places and gains of `count` independent draws."""

    def _from_cube(
        self, points: Array, rng: np.random.Generator, names: Sequence[str]
    ) -> tuple[Array, Array]:
        """Map `points` of the unit cube to places and gains, so that uniform points give the distribution.

        `points` has shape (draws, K, `_cube_width`). A scene with no such map makes independent draws.
        """
        return self._sample(rng, len(points), names)

    def _cube_width(self, names: Sequence[str]) -> int:
        """Return how many uniform numbers `_from_cube` takes per target."""
        return len(names)

    @property
    def _fading(self) -> Array | bool:
        """The targets whose |gain|² has a density at 0, so that their mean CRB diverges."""
        return False

    def draw(self, rng: np.random.Generator) -> Targets:
        names = ["delay", "doppler"]
        for name in COORDINATES[2:]:
            if getattr(self.extent, name, None) is not None:
                names.append(name)
        places, gains = self._sample(rng, 1, names)
        targets = []
        for place, gain in zip(places[0], gains[0], strict=True):
            coordinates = dict(zip(names, place, strict=True))
            targets.append(Target(**coordinates, gain=gain))
        return tuple(targets)


@attrs.frozen
class _OneByOne(BatchScene):
    """Fixed targets, or a function that draws them."""

    targets: Targets | Callable[[np.random.Generator], Targets]

    def _sample(self, rng: np.random.Generator, count: int, names: Sequence[str]) -> tuple[Array, Array]:
        given = [self.targets(rng) for _ in range(count)] if callable(self.targets) else [self.targets]
        draws = [as_targets(targets, allow_none=True) for targets in given]
        counts = sorted({len(targets) for targets in draws})
        if len(counts) > 1:
            raise ValueError(
                f"targets gave {counts[0]} and then {counts[-1]} targets; return the same number in every "
                "trial."
            )
        places = []
        gains = []
        for target in chain.from_iterable(draws):
            require_measured(target, names, "A target")
            if "distance" in names:
                require_finite_distance(target.distance, "A target")
            places.append([getattr(target, name) for name in names])
            gains.append(target.gain)
        shape = (len(draws), max(counts, default=0))
        return np.array(places, float).reshape(*shape, len(names)), np.array(gains, complex).reshape(shape)


def as_scene(name: str, value: SceneLike) -> SceneLike:
    """Return `value` as a scene. A sequence of targets is checked, and becomes a tuple."""
    if isinstance(value, Target | Scene) or callable(value):
        return value
    return as_targets(value, allow_none=True)


def batched(scene: SceneLike) -> BatchScene:
    """Return `scene` as a `BatchScene`. If a subclass overrides `draw`, that is called once per draw."""
    if isinstance(scene, BatchScene) and type(scene).draw is BatchScene.draw:
        return scene
    return _OneByOne(scene.draw if isinstance(scene, Scene) else scene)
