"""The conditions under which frames are compared: what is sensed, and who receives the data."""

from collections.abc import Iterable, Mapping
from math import isclose
from typing import Self

import attrs
import numpy as np

from bounds._core import CSI, DRAW_TOLERANCE, RECEIVERS, SETTLED, Decoding, ParameterOrder, first_draws
from waveforms import Constellation, Link, Scene, UniformTargets
from waveforms._core import GAIN_PHASES, Sampler, SceneLike, as_scene, as_targets, checks, model_of, quantity

_CELL_DRAWS = 64  # of a scene, for its typical distance


@attrs.frozen
class Reach:
    """The paths between the transmitter and one receiver, and the SNR there in dB."""

    sampler: Sampler
    snr_db: float


@attrs.frozen
class Conditions:
    """All that decides a frame's bounds and rates, apart from its link.

    Attributes
    ----------
    sensed : Reach
        The targets, which give the bounds.
    user : Reach or None
        The channel that gives the rates. None means that the data travel through the targets' echo.
    data : str
        Whether the sensing receiver has the data "known" or "unknown".
    csi : str
        Whether the channel that carries the data is "perfect", or "estimated" from the pilots.
    known : tuple of str
        The targets' parameters that need no estimating.
    seed : int
        Seeds the draws of the scenes, and the trials.
    """

    sensed: Reach
    user: Reach | None
    data: str
    csi: str
    known: tuple[str, ...]
    seed: int

    @classmethod
    def of(
        cls,
        links: Mapping[str, Link],
        targets: SceneLike,
        *,
        snr_db: float,
        user_paths: SceneLike | None,
        user_snr_db: float | None,
        data: str,
        csi: str,
        known: str | Iterable[str],
        gain_phase: str,
        snr_reference: float | None,
        seed: int,
    ) -> Self:
        """Check a user's arguments, which are those of `tradeoff`, against all of `links`."""
        _require_equal(links)
        gain_phase = checks.choice("gain_phase", gain_phase, GAIN_PHASES)
        sensed = Reach(
            Sampler.of(targets, links.values(), snr_reference, gain_phase), checks.real("snr_db", snr_db)
        )
        for link in links.values():
            first_draws(sensed.sampler, link)
        if (user_paths is None) != (user_snr_db is None):
            given, missing = (
                ("user_snr_db", "user_paths") if user_paths is None else ("user_paths", "user_snr_db")
            )
            raise ValueError(
                f"{given} needs {missing} too; pass both for a user apart from the targets, or neither."
            )
        user = None
        if user_paths is not None:
            user_links = [user_link(link) for link in links.values()]
            sampler = Sampler.of(as_scene("user_paths", user_paths), user_links)
            if all(link.bistatic for link in user_links):
                _require_departures(sampler.targets)
            user = Reach(sampler, checks.real("user_snr_db", user_snr_db))
            for link in user_links:
                first_draws(sampler, link)
        listed = tuple(known) if isinstance(known, Iterable) and not isinstance(known, str) else (known,)
        return cls(
            sensed=sensed,
            user=user,
            data=checks.choice("data", data, ("known", "unknown")),
            csi=checks.choice("csi", csi, CSI),
            known=listed,
            seed=checks.integer("seed", seed),
        )

    def decoding(self, link: Link, reach: Reach, alphabet: Constellation | None) -> Decoding:
        """Return how both receivers decode data from `alphabet`, through `link` and the paths `reach`."""
        model = model_of(link)
        n_paths = reach.sampler.first(model.names).gains.shape[1]
        known = self.known if reach is self.sensed else ()  # a user's paths are its own
        return Decoding(
            receivers=RECEIVERS,
            alphabet=alphabet,
            csi=self.csi,
            known=ParameterOrder(model.coordinates, n_paths, True).mask("known", known),
            accuracy=DRAW_TOLERANCE if reach.sampler.random else SETTLED,
        )

    def cells(self, link: Link) -> dict[str, float]:
        """Return the resolution cell of each of the link's coordinates, in that coordinate's SI unit.

        The cell of a distance grows as its square. It is taken at the targets' geometric mean distance.
        """
        names = model_of(link).names
        cells = dict(zip(names, link.resolution, strict=True))
        if "distance" in cells:
            distances = self.sensed.sampler.first(names, _CELL_DRAWS).places[..., names.index("distance")]
            cells["distance"] *= float(np.exp(2 * np.log(distances).mean()))
        return cells

    def described(self, links: Iterable[Link]) -> str:
        """Describe the frames and the paths in a few sentences."""
        links = list(links)
        waveform = links[0].waveform
        widest = max(links, key=lambda link: len(link.resolution))
        channels = " and ".join(dict.fromkeys(link.channel.label for link in links))
        text = (
            f"Frames of {waveform.n_samples} samples at {quantity(waveform.sample_rate, 'Hz')}, all of equal "
            f"energy, in the {channels} channel at {self.sensed.snr_db:g} dB. "
            f"Paths{_paths_in_words(widest, self.sensed.sampler)}."
        )
        if self.sensed.sampler.random:
            text += " Rates are means over the draws, and bounds are geometric means."
        if self.user is not None:
            text += f" The user is at {self.user.snr_db:g} dB. Its paths"
            text += f"{_paths_in_words(user_link(widest), self.user.sampler)}."
        return text


def user_link(link: Link) -> Link:
    """Return `link` as a user sees it, who has one antenna. The receive array is the radar's."""
    if link.rx_array is None:
        return link
    transmits_in_near_field = link.near_field and link.tx_array is not None and not link.bistatic
    return attrs.evolve(link, rx_array=None, near_field=transmits_in_near_field)


def _require_departures(user_paths: SceneLike) -> None:
    """Refuse fixed paths of a bistatic link's user that state an angle, which its one antenna cannot see."""
    if callable(user_paths) or isinstance(user_paths, Scene):
        return
    for path in as_targets(user_paths):
        if path.angle:
            raise ValueError(
                f"user_paths has angle={path.angle:g}, but a user has one antenna, and the link is bistatic; "
                "pass the direction from the transmit array as departure=."
            )


def _require_equal(links: Mapping[str, Link]) -> None:
    """Refuse links whose rates and bounds cannot be compared."""
    (first_name, first), *others = ((name, link.waveform) for name, link in links.items())
    for name, other in others:
        if other.n_samples != first.n_samples or not isclose(other.sample_rate, first.sample_rate):
            raise ValueError(
                f"links[{name!r}] sends {other.n_samples} samples at {other.sample_rate:g} Hz, but "
                f"links[{first_name!r}] {first.n_samples} at {first.sample_rate:g} Hz; give all the same "
                "bandwidth and duration, prefixes included."
            )


def _paths_in_words(link: Link, sampler: Sampler) -> str:
    """Return the end of a sentence that starts with "Paths"."""
    model = model_of(link)
    scene = sampler.targets
    if isinstance(scene, UniformTargets):
        (earliest, slowest, *_), (latest, fastest, *_) = model.units.box(scene.window)
        sizes = ", ".join(f"{abs(gain):.2g}" for gain in scene.gains)
        return (
            f" of gain {sizes}, uniform over {earliest:.3g} to {latest:.3g} samples and {slowest:.3g} to "
            f"{fastest:.3g} subcarrier spacings, {scene.separation:g} or more cells apart"
        )
    if sampler.random:
        return f": {checks.show(scene)}"
    places, gains, _ = attrs.evolve(sampler, gain_phase="fixed").first(model.names).by_trial()[0]
    paths = []
    for place, gain in zip(places, gains, strict=True):
        parts = [quantity(value, axis.unit, 3) for value, axis in zip(place, model.coordinates, strict=True)]
        parts += [f"{20 * np.log10(abs(gain / gains[0])):.1f} dB", f"{np.angle(gain, deg=True):.0f}°"]
        paths.append(f"({', '.join(parts)})")
    return f" ({', '.join(axis.title for axis in model.coordinates)}, gain, phase): {', '.join(paths)}"
