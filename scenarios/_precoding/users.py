"""The users that a precoder serves: their channels, their SINRs, and zero forcing."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms._core import Array, checks, energy, power

MAX_DB = 80.0  # of an SINR or a user's SNR: the solver resolves about eight digits
_PARALLEL = 1e-8  # unit channels with a smaller singular value are linearly dependent


@attrs.frozen(eq=False)
class Users:
    """Users with one antenna each. User k receives h_k·W·x plus noise, and stream k is theirs.

    Attributes
    ----------
    channels : ndarray, shape (users, elements)
        The rows h_k, as they were given.
    snr_db : ndarray, shape (users,)
        The SNR that each user would have through a channel of gain 1.
    """

    channels: Array
    snr_db: Array

    @classmethod
    def of(cls, users: ArrayLike | None, user_snr_db: ArrayLike | None, n_elements: int) -> Self:
        """Check the arguments `users` and `user_snr_db`, for a transmit array of `n_elements`."""
        channels = np.empty(0) if users is None else checks.array("users", users, complex)
        if not channels.size:
            _refuse_without_users("user_snr_db", user_snr_db)
            return cls(np.empty((0, n_elements), complex), np.empty(0))
        if channels.ndim not in (1, 2) or channels.shape[-1] != n_elements:
            raise ValueError(
                f"users has shape {channels.shape}, but the link has {n_elements} transmit elements; pass "
                f"one row of channel gains for each user, shaped (users, {n_elements}), such as "
                "link.tx_array.steering([-0.7, 0.45]) for users in line of sight at those angles."
            )
        channels = np.array(channels, ndmin=2)
        for k, channel in enumerate(channels):
            if not 1e-100 <= np.abs(channel).max() <= 1e100:
                raise ValueError(
                    f"users[{k}] has gains of at most {np.abs(channel).max():g}; pass magnitudes from 1e-100 "
                    "to 1e100, or leave that user out."
                )
        if user_snr_db is None:
            raise TypeError(
                "users are given, but user_snr_db=None; pass the SNR in dB of a channel of gain 1."
            )
        return cls(channels, _per_user("user_snr_db", user_snr_db, len(channels), checks.MAX_SNR_DB))

    def __len__(self) -> int:
        return len(self.channels)

    def wanted_db(self, min_sinr_db: ArrayLike | None) -> Array:
        """Check the argument `min_sinr_db`, and return one value for each user."""
        if not len(self):
            _refuse_without_users("min_sinr_db", min_sinr_db)
            return np.empty(0)
        if min_sinr_db is None:
            raise TypeError("users are given, but min_sinr_db=None; pass the SINR in dB that each must get.")
        advice = " For a curve of accuracy against SINR, use precoder_curve(..., sinrs_db=...) or --sinrs-db."
        return _per_user("min_sinr_db", min_sinr_db, len(self), MAX_DB, advice)

    @property
    def unit_channels(self) -> Array:
        """The channels, each scaled to norm 1."""
        return self.channels / np.sqrt(energy(self.channels))[:, None]

    @property
    def noise(self) -> Array:
        """Each user's noise power for the `unit_channels`. It is 1/SNR of a beam with all the power."""
        return 10 ** (-self.snr_db / 10) / energy(self.channels)

    def span(self) -> Array:
        """Return an orthonormal basis (elements, rank) of the weights that some user hears."""
        if not len(self):
            return self.channels.T
        _, values, vectors = np.linalg.svd(self.unit_channels, full_matrices=False)
        return vectors[values > _PARALLEL].conj().T

    def sinr_db(self, precoder: Array) -> Array:
        """Return each user's SINR with `precoder` (elements, streams). Every other stream interferes."""
        heard = power(self.unit_channels @ precoder)
        is_own = np.eye(len(self), precoder.shape[1], dtype=np.bool_)
        signal = heard.sum(axis=1, where=is_own)
        interference = heard.sum(axis=1, where=~is_own)
        with np.errstate(divide="ignore"):
            return 10 * np.log10(signal / (interference + self.noise))

    def zero_forcing_fault(self, wanted_db: Array) -> str | None:
        """Say why zero forcing cannot give the users these SINRs, or return None if it can."""
        n_users, n_elements = self.channels.shape
        if n_users > n_elements:
            return f"does not exist for {n_users} users and {n_elements} elements"
        if self.span().shape[1] < n_users:
            return "does not exist, since the users' channels are linearly dependent"
        needed = power(self._zero_forcing_beams(wanted_db)).sum()
        if needed > 1:
            return f"cannot meet the SINRs, for which it needs {10 * np.log10(needed):.2f} dB more power"
        return None

    def zero_forcing(self, wanted_db: Array, steering: Array) -> Array:
        """Return the precoder whose users hear no other stream, and get just their SINRs.

        The rest of the power goes into beams towards the targets' `steering` vectors (count, elements), with
        a null on every user. If no such beam exists, the users share it.
        """
        beams = self._zero_forcing_beams(wanted_db)
        heard = self.span()
        unheard = steering - steering @ heard @ heard.conj().T
        _, values, vectors = np.linalg.svd(unheard, full_matrices=False)
        kept = values > 1e-6 * np.linalg.norm(steering)
        if not kept.any():
            return beams / np.linalg.norm(beams)
        sensing = vectors[kept].conj().T * values[kept]
        spare_power = 1 - power(beams).sum()
        return np.hstack([beams, sensing * np.sqrt(spare_power) / np.linalg.norm(sensing)])

    def _zero_forcing_beams(self, wanted_db: Array) -> Array:
        if not len(self):
            return self.channels.T
        return np.linalg.pinv(self.unit_channels) * np.sqrt(10 ** (wanted_db / 10) * self.noise)


def _per_user(name: str, value: ArrayLike, n_users: int, limit: float, advice: str = "") -> Array:
    """Return the decibels `value` for each user. They are one number, or one for each, within ±`limit`."""
    decibels = checks.array(name, value)
    if decibels.shape not in ((), (n_users,)):
        raise ValueError(
            f"{name}={checks.show(value)} has shape {decibels.shape}, but users has {n_users} row(s); pass "
            f"one number, or one for each user.{advice}"
        )
    if np.any(np.abs(decibels) > limit):
        raise ValueError(f"{name}={checks.show(value)} is out of range; pass decibels within ±{limit:g}.")
    return decibels + np.zeros(n_users)


def _refuse_without_users(name: str, value: Any) -> None:
    if value is not None:
        raise ValueError(
            f"{name}={checks.show(value)} is given, but there are no users; pass their channels as users=, "
            f"or leave {name} out to design for sensing alone."
        )
