"""The results of Tingjun Lyu and Yunmei Shi, "A Cancellation Mechanism in AFDM Radar Sensing:
Exact Fisher Information and Delay-Doppler Decoupling".

They describe `ChirpChannel.lyu_shi()`. For any other channel, use `bounds.crb`.

The notation is the paper's. One symbol has N subcarriers, the sample period Δt and the duration T = N·Δt. Its
chirps have the rate c1, and wrap around the band C = 2·N·c1 times. The target's delay is d = l + ι samples,
with l whole, and its Doppler shift is v subcarrier spacings. The subscripts τ, f and φ of the information I
stand for delay, Doppler and phase.
"""

from bounds.lyu_shi._arguments import ApproximationWarning
from bounds.lyu_shi._closed_forms import (
    coupling,
    delay_std,
    delay_std_asymptote,
    doppler_std,
    equivalent_delay,
    equivalent_delay_std,
    fisher_matrix,
    inflation,
    ofdm_std,
    phase_terms,
    profiled_fisher_matrix,
    range_std,
    speed_std,
)
from bounds.lyu_shi._design import WrapChoice, smallest_wraps
from bounds.lyu_shi._eta import eta_exact, eta_sawtooth, eta_total, eta_wrap
from bounds.lyu_shi._mechanism import Mechanism

__all__ = [
    "ApproximationWarning",
    "Mechanism",
    "WrapChoice",
    "coupling",
    "delay_std",
    "delay_std_asymptote",
    "doppler_std",
    "equivalent_delay",
    "equivalent_delay_std",
    "eta_exact",
    "eta_sawtooth",
    "eta_total",
    "eta_wrap",
    "fisher_matrix",
    "inflation",
    "ofdm_std",
    "phase_terms",
    "profiled_fisher_matrix",
    "range_std",
    "smallest_wraps",
    "speed_std",
]
