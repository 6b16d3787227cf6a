"""The analyses of Chen & Golomb (2023), on MNE's objects and arrays."""

from sidelong.analysis.methods.encoding import Basis
from sidelong.analysis.methods.statistics import cluster_test, dprime
from sidelong.analysis.shift.location import location_accuracy, switch_time
from sidelong.analysis.shift.mixture import fit_mixture, report_errors
from sidelong.analysis.shift.orientation import OFFSETS_DEG, tuning_functions, tuning_slopes
from sidelong.analysis.shift.resampling import balanced_subsets, label_shuffles
from sidelong.analysis.shift.signals import (
    alpha_power,
    around,
    lateralised,
    power_spectrum,
    preprocess,
    ssvep_power,
)

__all__ = [
    "OFFSETS_DEG",
    "Basis",
    "alpha_power",
    "around",
    "balanced_subsets",
    "cluster_test",
    "dprime",
    "fit_mixture",
    "label_shuffles",
    "lateralised",
    "location_accuracy",
    "power_spectrum",
    "preprocess",
    "report_errors",
    "ssvep_power",
    "switch_time",
    "tuning_functions",
    "tuning_slopes",
]
