"""The Cramér-Rao bound of any link."""

import warnings
from collections.abc import Iterable
from itertools import product

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.html import MOST_ROWS, html_table
from bounds._fisher.information import FisherInformation, fisher_information
from bounds._fisher.inverse import Inverse, UnidentifiableWarning, invert, relative_error
from bounds._fisher.parameters import Normalised, outer
from waveforms import Link, SymbolSource
from waveforms._core import Array, Targets, agreed_carrier, checks, quantity


@attrs.frozen(eq=False, repr=False)
class CramerRaoBound:
    """What `crb` returns: the least standard deviation of any unbiased estimate.

    Each `*_std` is a number, or has the batch axes of `symbols` and `snr_db`, and a last axis
    for a sequence of targets. It is 0 for a known parameter and infinite for an unidentifiable one.
    """

    information: FisherInformation
    _known: Array
    _inverse: Inverse

    @property
    def parameters(self) -> tuple[str, ...]:
        """The rows of `covariance`."""
        return self.information.parameters

    @property
    def covariance(self) -> Array:
        """The bound on the covariance, in SI; an unidentifiable parameter's row and column are infinite."""
        (bound, lost), scales = self._inverse, self.information._scales
        return np.where(
            lost[..., :, None] | lost[..., None, :],
            np.inf,
            bound * outer(np.where(np.isinf(scales), 0, scales)),
        )

    def _std(self, name: str) -> Array:
        return self.information._layout.per_target(
            np.sqrt(self._inverse.variances(self.information._scales)), name
        )

    @property
    def amplitude_std(self) -> Array:
        """In the gain's own unit."""
        return self._std("amplitude")

    @property
    def phase_std(self) -> Array:
        """In radians."""
        return self._std("phase")

    @property
    def delay_std(self) -> Array:
        """In seconds."""
        return self._std("delay")

    @property
    def doppler_std(self) -> Array:
        """In hertz."""
        return self._std("doppler")

    @property
    def angle_std(self) -> Array:
        """In radians, for a link with an array. It is infinite at end-fire."""
        if "angle" not in self.information._layout.own:
            raise AttributeError("This link has no angle_std, having no array; pass Link(..., rx_array=...).")
        return self._std("angle")

    @property
    def doppler_rate_std(self) -> Array:
        """In hertz per second, for a link that is accelerating."""
        if "doppler_rate" not in self.information._layout.own:
            raise AttributeError("This link has no doppler_rate_std; pass Link(..., accelerating=True).")
        return self._std("doppler_rate")

    @property
    def range_std(self) -> Array:
        """In metres, for a monostatic radar: c/2 times `delay_std`, c being the link's wave speed."""
        return self.information._link.wave_speed / 2 * self.delay_std

    def speed_std(self, carrier: float | None = None) -> Array:
        """In m/s, for a monostatic radar: c/(2·carrier) times `doppler_std`.

        The `carrier` is in hertz, and by default the link's.
        """
        link = self.information._link
        given = None if carrier is None else checks.positive("carrier", carrier)
        if (carrier := agreed_carrier("speed_std", given, link.carrier)) is None:
            raise TypeError("speed_std needs a carrier; pass carrier= in hertz, to it or to the link.")
        return link.wave_speed / (2 * carrier) * self.doppler_std

    @property
    def coupling(self) -> Array:
        """ρ = |I_τf|/√(I_ττ·I_ff) of each target, once all other unknowns are profiled out.

        It is 0 if delay or Doppler is known or just one of them is unidentifiable, and 1 if both are.
        """
        own = self.information._layout.own
        rows = np.arange(len(self._known)).reshape(-1, len(own))
        delay, doppler = rows[:, own.index("delay")], rows[:, own.index("doppler")]
        bound, lost = self._inverse
        norm = np.sqrt(bound[..., delay, delay] * bound[..., doppler, doppler])
        usable = (norm > 0) & ~lost[..., delay] & ~lost[..., doppler]
        otherwise = (lost[..., delay] & lost[..., doppler]).astype(float)
        values = np.divide(np.abs(bound[..., delay, doppler]), norm, out=otherwise, where=usable)
        values = np.broadcast_to(values, (*self.information._scales.shape[:-1], len(rows)))
        return values if self.information._layout.several else values[..., 0][()]

    @property
    def relative_error(self) -> float:
        """The largest relative standard error among the `*_std`; 0 unless the information was sampled."""
        samples, (bound, lost) = self.information._samples, self._inverse
        if samples is None:
            return 0.0
        # The SNRs share one normalised matrix, so what is lost at any of them is left out.
        kept = ~lost.reshape(-1, *bound.shape[:-1]).any(axis=0)
        return relative_error(samples, bound * np.asarray(kept)[..., None])

    def __repr__(self) -> str:
        layout = self.information._layout
        batch = self.information._scales.shape[:-1]
        lines = [f"Root Cramér-Rao bound: {self.information._title}"]
        if 0 in batch:
            return f"{lines[0]}, at no SNR"
        if batch:
            lines.append(f"  root mean square over a batch of shape {batch}")
        for k in range(layout.count):
            indent = "    " if layout.several else "  "
            lines += [f"  target {k}"] * layout.several
            for i, (name, unit) in enumerate(layout.units.items()):
                std = np.sqrt(np.mean(np.reshape(self._std(name), (-1, layout.count))[:, k] ** 2))
                text = "known" if self._known[k * len(layout.own) + i] else quantity(std, unit, 5)
                if name == "delay" and 0 < std < np.inf:
                    text += f"  (range {quantity(std * self.information._link.wave_speed / 2, 'm', 5)})"
                lines.append(f"{indent}{name:<10} {text}")
            lines.append(
                f"{indent}coupling   {np.reshape(self.coupling, (-1, layout.count))[:, k].mean():.3f}"
            )
        if not self.information.exact:
            lines.append(f"  relative standard error {self.relative_error:.1e}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        layout, batch = self.information._layout, self.information._scales.shape[:-1]
        stds = np.sqrt(self._inverse.variances(self.information._scales)).reshape(
            -1, layout.count, len(layout.own)
        )
        caption, entries = f"Root Cramér-Rao bound: {self.information._title}", list(np.ndindex(batch))
        if batch and len(entries) * layout.count > MOST_ROWS:
            caption += f"; root mean square over a batch of shape {batch}"
            stds, entries = np.sqrt(np.mean(stds**2, axis=0, keepdims=True)), [()]
        if not self.information.exact:
            caption += f"; relative standard error {self.relative_error:.1e}"
        known, rows = self._known.reshape(layout.count, -1), []
        for (i, entry), k in product(enumerate(entries), range(layout.count)):
            cells = zip(stds[i, k], layout.units.values(), known[k], strict=True)
            texts = ["known" if given else quantity(std, unit, 5) for std, unit, given in cells]
            rows.append([*map(str, entry), *[str(k)] * layout.several, *texts])
        indices = [f"axis {axis}" for axis in range(len(entries[0] if entries else batch))]
        return html_table(caption, [*indices, *["target"] * layout.several, *layout.own], rows)


def crb(
    link: Link,
    targets: Targets,
    *,
    snr_db: ArrayLike,
    symbols: ArrayLike | SymbolSource | None = None,
    known: str | Iterable[str] = (),
    seed: int = 0,
    data: str = "known",
) -> CramerRaoBound:
    """The inverse of `fisher_information` over the parameters that are not `known`.

    Averaged over symbols (the default), this is the bound that papers quote. A receiver that knows
    each frame's symbols is held to the mean of the per-frame bounds, which is larger. See Kay, 1993.

    Parameters
    ----------
    known : any of "amplitude", "phase", "gain" (both), "delay", "doppler", "angle" and "doppler_rate",
        for all targets, or as in "delay[1]" for one. The rest are profiled out.
    snr_db, symbols, seed, data : as for `fisher_information`.

    >>> from waveforms import OFDM, CyclicChannel, Target
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=4), CyclicChannel())
    >>> print(f"{crb(link, Target(delay=68e-9), snr_db=15).delay_std * 1e12:.2f} ps")
    319.14 ps
    """
    return bound_from(
        fisher_information(link, targets, snr_db=snr_db, symbols=symbols, seed=seed, data=data), known, link
    )


def bound_from(information: FisherInformation, known: str | Iterable[str], link: Link) -> CramerRaoBound:
    """The inverse of `information`, with a warning that names any parameter whose bound is infinite."""
    mask = information._layout.mask("known", known)
    scaled = Normalised(information._normalised, information._scales)
    inverse = invert(scaled, mask.reshape(information._layout.count, -1))
    if inverse.lost.any():
        names = np.array(information.parameters)[inverse.lost.reshape(-1, len(mask)).any(axis=0)]
        hints = dict.fromkeys(
            each.hint
            for each in information._layout.coordinates
            if any(name.startswith(each.name) for name in names)
        )
        warnings.warn(
            f"{', '.join(names)} cannot be identified with {link.label} channel: the bound is infinite. "
            f"{'; '.join([*hints, 'move coincident targets apart']).capitalize()}, or mark parameters known.",
            UnidentifiableWarning,
            stacklevel=3,
        )
    return CramerRaoBound(information, mask, inverse)
