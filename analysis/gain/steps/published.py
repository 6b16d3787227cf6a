"""The results of the paper's tests of the tuning functions."""

from collections.abc import Mapping

Published = Mapping[tuple[str, str], str]
"""The paper's results, by parameter and effect."""

EXPERIMENT_1 = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("width_deg", "attention"): "broader, p < 0.0001",
    ("baseline", "attention"): "p = 0.974",
    ("amplitude", "prestimulus"): "higher, p = 0.036",
}
EXPERIMENT_1_HIGH_PASS = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("width_deg", "attention"): "broader, p < 0.01",
    ("amplitude", "prestimulus"): "p = 0.458",
}
EXPERIMENT_2 = {
    ("amplitude", "attention"): "higher, p < 0.0001",
    ("amplitude", "contrast"): "rises, p < 0.0001",
    ("amplitude", "interaction"): "steeper, p < 0.0001",
    ("width_deg", "attention"): "p = 0.851",
    ("width_deg", "contrast"): "p = 0.130",
    ("width_deg", "interaction"): "p = 0.035",
    ("width_deg", "attention/25"): "broader, p = 0.258",
    ("width_deg", "attention/50"): "narrower, p = 0.277",
    ("width_deg", "attention/90.6"): "narrower, p = 0.043",
    ("baseline", "attention"): "higher, p = 0.055",
    ("baseline", "contrast"): "p = 0.708",
    ("baseline", "interaction"): "p = 0.289",
}
EXPERIMENT_2_ALPHA = {
    ("amplitude", "attention"): "higher, p = 0.0005",
    ("amplitude", "contrast"): "rises, p < 0.0001",
    ("amplitude", "interaction"): "p = 0.438",
    ("width_deg", "attention"): "broader, p = 0.094",
    ("width_deg", "contrast"): "p = 0.869",
    ("width_deg", "interaction"): "p = 0.908",
    ("baseline", "attention"): "lower, p < 0.001",
    ("baseline", "contrast"): "p = 0.080",
    ("baseline", "interaction"): "p = 0.900",
}
