"""The analyses of Kashiwase et al. (2012), on MNE's objects and arrays."""

from sidelong.analysis.methods.spectra import snr
from sidelong.analysis.methods.statistics import repeated_anova
from sidelong.analysis.tagging.behaviour import (
    TrialEvents,
    detection,
    fit_response_times,
    response_histogram,
)
from sidelong.analysis.tagging.latency import fit_modulation, steepest_slope_ms
from sidelong.analysis.tagging.response import spectrum, time_course

__all__ = [
    "TrialEvents",
    "detection",
    "fit_modulation",
    "fit_response_times",
    "repeated_anova",
    "response_histogram",
    "snr",
    "spectrum",
    "steepest_slope_ms",
    "time_course",
]
