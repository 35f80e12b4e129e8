"""What the user asks of a design, checked."""

from collections.abc import Iterable, Mapping
from typing import Self, cast

import attrs
import numpy as np

from bounds._core import RECEIVERS
from scenarios._communication.conditions import Conditions
from waveforms import Allocation, Constellation, Gaussian, Link
from waveforms._core import SceneLike, checks, model_of

Alphabet = Constellation | Gaussian
GAUSSIAN = Gaussian()
MAX_SIDELOBE = 0.45  # higher sidelobes make outliers near the threshold, and lower ones cost accuracy
_MAX_SNR_DB = 60  # the designer squares its matrices, which leaves too few digits above this


@attrs.frozen
class Goal:
    """All that `design_frame` is told about the frame, apart from its link and its rate.

    Attributes
    ----------
    conditions : Conditions
        The targets, the user and the receivers.
    weights : dict of float
        The weight of each coordinate's squared error, by name. They add up to 1.
    receiver : str
        The receiver whose rate counts.
    source : Constellation or Gaussian
        The data's alphabet.
    nulls : tuple of int
        The columns of the grid that stay empty.
    max_papr_db, max_sidelobe : float
        The limits. None stands for half a decibel above the PAPR of plain data.
    effort : float
        Scales the steps of the search, and below 1 its draws too.
    window : mapping
        By coordinate, limits in SI that an estimator searches beside the scene's own extent.
    """

    conditions: Conditions
    weights: dict[str, float]
    receiver: str
    source: Alphabet
    nulls: tuple[int, ...]
    max_papr_db: float | None
    max_sidelobe: float
    effort: float
    window: Mapping[str, tuple[float, float]]

    @classmethod
    def of(
        cls,
        links: Mapping[str, Link],
        targets: SceneLike,
        *,
        snr_db: float,
        weights: Mapping[str, float] | None = None,
        known: str | Iterable[str] = (),
        data: str = "unknown",
        receiver: str = "lmmse",
        source: Alphabet | Allocation = GAUSSIAN,
        user_paths: SceneLike | None = None,
        user_snr_db: float | None = None,
        max_papr_db: float | None = None,
        max_sidelobe: float = MAX_SIDELOBE,
        gain_phase: str = "fixed",
        snr_reference: float | None = None,
        effort: float = 1.0,
        seed: int = 0,
    ) -> Self:
        """Check the arguments of `design_frame`."""
        names = min((model_of(link).names for link in links.values()), key=len)
        listed = known if isinstance(known, Iterable) and not isinstance(known, str) else [known]
        known = tuple(checks.choice("known", name, names) for name in listed)
        if user_snr_db is not None:
            checks.real("user_snr_db", user_snr_db, -_MAX_SNR_DB, _MAX_SNR_DB)
        conditions = Conditions.of(
            links,
            targets,
            snr_db=checks.real("snr_db", snr_db, -_MAX_SNR_DB, _MAX_SNR_DB),
            user_paths=user_paths,
            user_snr_db=user_snr_db,
            data=data,
            csi="perfect" if data == "known" else "estimated",
            known=known,
            gain_phase=gain_phase,
            snr_reference=snr_reference,
            seed=seed,
        )
        alphabet, nulls = _alphabet_and_nulls(source)
        if max_papr_db not in (None, np.inf):
            max_papr_db = checks.real("max_papr_db", max_papr_db, 0)
        return cls(
            conditions=conditions,
            weights=_weights(weights, names, known),
            receiver=checks.choice("receiver", receiver, RECEIVERS),
            source=alphabet,
            nulls=nulls,
            max_papr_db=max_papr_db,
            max_sidelobe=checks.real("max_sidelobe", max_sidelobe, 0.05, 1),
            effort=checks.real("effort", effort, 0.01, 100),
            window={},
        )


def _weights(
    weights: Mapping[str, float] | None, names: tuple[str, ...], known: tuple[str, ...]
) -> dict[str, float]:
    """Return the weights of the coordinates that are not `known`, scaled to add up to 1."""
    given: Mapping[str, float] = {"delay": 1, "doppler": 1}
    if weights is not None:
        given = checks.instance("weights", weights, Mapping, '{"delay": 1}')
    counted = {}
    for name, weight in given.items():
        checked = checks.real(f"weights[{name!r}]", weight, 0)
        if checks.choice("The name in weights", name, names) not in known:
            counted[name] = checked
    total = sum(counted.values())
    if not total:
        raise ValueError(
            f"weights={checks.show(weights)} leaves nothing to minimise; give a coordinate that is not known "
            "a weight above 0."
        )
    return {name: weight / total for name, weight in counted.items()}


def _alphabet_and_nulls(source: Alphabet | Allocation) -> tuple[Alphabet, tuple[int, ...]]:
    nulls: tuple[int, ...] = ()
    if isinstance(source, Allocation):
        if source.power is not None:
            raise ValueError(
                f"power={checks.show(source.power)} fixes the allocation, which a design chooses; leave it "
                "out."
            )
        nulls = source.nulls
        source = cast(Alphabet, source.source)
    if type(source) is not Gaussian:
        checks.instance("source", source, Constellation, "QAM(16)")
    return source, nulls
