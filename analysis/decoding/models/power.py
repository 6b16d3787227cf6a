"""Moved to `paper` and `bandpass`."""

from sidelong.analysis.decoding.models.paper import fit_orientation_encoding, peak_of  # noqa: F401
from sidelong.analysis.decoding.signal.bandpass import gaussian_kernel  # noqa: F401
