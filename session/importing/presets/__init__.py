"""Importing a recording of a paper's task: its table's columns, and finding out what was shown."""

from sidelong.session.importing.presets.base import StatedPreset
from sidelong.session.importing.presets.gain import StatedGain
from sidelong.session.importing.presets.shift import StatedShift
from sidelong.session.importing.presets.tagging import StatedTagging
from sidelong.session.paper import Paradigm

STATED_PRESETS: dict[Paradigm, type[StatedPreset]] = {
    "shift": StatedShift,
    "tagging": StatedTagging,
    "gain": StatedGain,
}
