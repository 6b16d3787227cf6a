"""The analyses of Foster et al. (2021), on MNE's objects and arrays."""

from sidelong.analysis.gain.contrast import fit_naka_rushton
from sidelong.analysis.gain.encoding import analytic_signal, electrode_f, reconstruct
from sidelong.analysis.gain.tuning import fit_tuning
from sidelong.analysis.methods.statistics import bootstrap_p, bootstrap_weights

__all__ = [
    "analytic_signal",
    "bootstrap_p",
    "bootstrap_weights",
    "electrode_f",
    "fit_naka_rushton",
    "fit_tuning",
    "reconstruct",
]
