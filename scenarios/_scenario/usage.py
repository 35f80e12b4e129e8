"""Which keys of a scenario each command uses. Any other that the file states is refused by name."""

from waveforms._core import Usage

_LINKS = (
    "version",
    "preset",
    "seed",
    "grid",
    "waveforms",
    "channels",
    "symbols",
    "pulse_shaping",
    "rx_array",
    "tx_array",
    "impairments",
    "clutter",
    "accelerating",
    "bistatic",
    "near_field",
    "snr_db",
    "link_budget",
    "data",
    "window",
)
"""The keys that make the links and their SNR. The library refuses any part of a link that it cannot use."""
_SCENE = ("targets", "uniform_targets", "scene", "snr_reference")
_SIMULATION = ("trials", "estimators")
_ASSUMED = ("assumed_channel", "assumed_rx_array", "assumed_tx_array", "assumed_without")

# Keys that only some commands use, each with the reason that the other commands give for refusing it.
_DEPLOYMENT = {
    "pairs": "it describes a deployment, so run `wavebound coverage` or `wavebound track`",
    "coverage": "it describes a map, so run `wavebound coverage`",
    "track": "it describes a track, so run `wavebound track`",
}
_USER = {
    "user_paths": "only `wavebound tradeoff` and `wavebound design` use it",
    "user_snr_db": "only `wavebound tradeoff`, `wavebound design` and `wavebound precode` have a user",
}
_BEAMS = dict.fromkeys(("users", "precoding"), "it asks for a precoder, so run `wavebound precode`")
_STUDY_ONLY = dict.fromkeys(
    ("fluctuation", "gain_phase", *_ASSUMED, "bit_errors", "detectors"),
    "only `wavebound run` uses it",
)

STUDY = Usage(
    "a study", (*_LINKS, *_SCENE, *_SIMULATION, *_STUDY_ONLY, "sweep"), reasons=_DEPLOYMENT | _BEAMS | _USER
)
BOUND = Usage(
    "a bound",
    (*_LINKS, *_SCENE, *_SIMULATION, "sweep"),  # no simulation changes a bound
    leaves_out={
        "fluctuation": "for a steady target of the mean power",
        "gain_phase": "for the gains' stated phases, whatever gain_phase is",
        "assumed_channel": "for a receiver that knows the channel, and not for assumed_channel",
        "assumed_rx_array": "for a receiver that knows the array, and not for assumed_rx_array",
        "assumed_tx_array": "for a receiver that knows the array, and not for assumed_tx_array",
        "assumed_without": "for a receiver that knows the link, whatever assumed_without is",
        "bit_errors": "without bit_errors",
        "detectors": "without detectors",
    },
    reasons=_DEPLOYMENT | _BEAMS | _USER,
)
TRADEOFF = Usage(
    "a trade-off",
    (*_LINKS, *_SCENE, *_SIMULATION, *_USER, "sweep"),
    reasons=_DEPLOYMENT | _BEAMS | _STUDY_ONLY,
)
DESIGN = Usage(
    "a design",
    (*_LINKS, *_SCENE, *_USER, "trials", "gain_phase"),
    reasons=_DEPLOYMENT
    | _BEAMS
    | _STUDY_ONLY
    | {"estimators": "maximum likelihood confirms each frame", "sweep": "a design is for one scene"},
)
COVERAGE = Usage(
    "a map",
    # No phase changes one target's bound, and a file may describe a track through the same deployment.
    (*_LINKS, *_SIMULATION, *_DEPLOYMENT, "gain_phase", "fluctuation"),
    reasons=_STUDY_ONLY
    | _BEAMS
    | _USER
    | dict.fromkeys(_SCENE, "[coverage] describes the one target")
    | {"sweep": "a map is for one setting"},
)
TRACK = Usage(
    "a track",
    (*_LINKS, *_DEPLOYMENT, "sweep"),
    leaves_out={"fluctuation": "for a steady target of the mean power"},
    reasons=_STUDY_ONLY
    | _BEAMS
    | _USER
    | dict.fromkeys(_SCENE, "[track] describes the one target")
    | dict.fromkeys(_SIMULATION, "its bound simulates nothing"),
)
PRECODING = Usage(
    "the design of a precoder",
    (*(key for key in _LINKS if key != "data"), *_SCENE, *_BEAMS, "user_snr_db", "trials"),
    reasons=_DEPLOYMENT
    | _STUDY_ONLY
    | {
        "data": "the design is for a radar that knows the data",
        "user_paths": "its users have flat channels, which [[users]] gives",
        "estimators": "maximum likelihood confirms each precoder",
        "sweep": "a precoder is for one scene, and sinrs_db under [precoding] gives the curve",
    },
)
