"""Reading the model files of earlier formats."""

import numpy as np

from sidelong.analysis.decoding.models.stimuli import TrainedStimuli
from sidelong.session.arrays import Array
from sidelong.session.design import Design
from sidelong.session.presets import as_design, frequency_name


def upgrade_version_1(paradigm: str, arrays: dict[str, Array]) -> Design:
    """Change the arrays of format 1 into those of format 2, and return the model's design.

    Format 1 named a paper in place of a design, and its tags had sides in place of names.
    """
    design = as_design(paradigm)
    if "tag_side" not in arrays:  # a model of probes has no tags
        return design
    pairs = zip(arrays.pop("tag_side").tolist(), arrays["tag_hz"].tolist(), strict=True)
    names = tuple(side or frequency_name(hz) for side, hz in pairs)
    arrays["tag_name"] = np.array(names)
    return TrainedStimuli(names, arrays["tag_hz"]).design_as_shown(design)
