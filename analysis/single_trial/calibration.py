"""Whether the decoder is right as often as its confidence says."""

import numpy as np
import pandas as pd

CONFIDENCE_BINS = 8


def equal_bins(values: pd.Series, most: int) -> pd.Series:
    """Each value's bin, of at most `most` equally full bins with 20 trials or more in each."""
    count = int(np.clip(len(values) // 20, 1, most))
    return (values.rank(method="first") - 1) * count // len(values)


def calibration_error(confidence: pd.Series, correct: pd.Series) -> float:
    """The mean distance between confidence and accuracy, in equally full bins of confidence."""
    excess = (confidence - correct).groupby(equal_bins(confidence, CONFIDENCE_BINS)).sum()
    return float(excess.abs().sum() / len(confidence))


def calibration_floor(confidence: pd.Series) -> float:
    """The `calibration_error` that a calibrated decoder has by chance in so few trials."""
    variances = (confidence * (1 - confidence)).clip(lower=0)
    in_bins = variances.groupby(equal_bins(confidence, CONFIDENCE_BINS)).sum()
    return float(np.sqrt(2 / np.pi * in_bins).sum() / len(confidence))
