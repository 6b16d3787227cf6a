"""The three papers as designs, with one module for each.

Each paper's TOML file describes its trial table's columns for BIDS. How an import finds out what
a paper's task showed is in `importing/presets`, because it needs pandas.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sidelong.session.config.settings import Settings
from sidelong.session.design import Design, StimulusTag
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.paper import Paradigm
from sidelong.session.presets.base import SIDES as SIDES
from sidelong.session.presets.base import Preset
from sidelong.session.presets.gain import GainPreset
from sidelong.session.presets.shift import ShiftPreset
from sidelong.session.presets.tagging import TaggingPreset
from sidelong.session.presets.tagging import design_of_frequencies as design_of_frequencies
from sidelong.session.presets.tagging import frequency_name as frequency_name
from sidelong.session.presets.tagging import with_frequencies_of as with_frequencies_of

PRESETS: dict[str, type[Preset]] = {
    "shift": ShiftPreset,
    "tagging": TaggingPreset,
    "gain": GainPreset,
}


def preset(paradigm: Paradigm, settings: Mapping[str, Any] | Settings | None = None) -> Design:
    """Return a paper's design. `settings` is the protocol's `[design]` table, or a part of it."""
    return PRESETS[paradigm].from_settings(dict(settings or {}))


def preset_for_tags(paradigm: Paradigm, tags_of_trials: Iterable[Sequence[StimulusTag]]) -> Design:
    """Return a paper's design with the frequencies that another package's task shows.

    `tags_of_trials` is only read as far as needed, which is usually the first trial.
    """
    return PRESETS[paradigm].from_tags(iter(tags_of_trials))


def as_design(design: Design | str) -> Design:
    """Return the preset of this name. A design is returned as it is."""
    if isinstance(design, Design):
        return design
    if design not in PRESETS:
        hint = did_you_mean(str(design), PRESETS) or " Give a Design, such as a session's `design`."
        raise InputError(f"There is no preset design {design!r}.{hint}")
    return PRESETS[design].from_settings({})
