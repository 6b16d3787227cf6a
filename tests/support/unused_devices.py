"""Finds the lines of a text that speak of a device."""

import re

_WORDS = {
    "eeg": r"eeg|amplifier|electrode|decod|mains|photodiode",
    "tracker": r"tracker|eyelink|gaze|fixation|recalibrat",
    "triggers": r"trigger",
}


def mentions(text, *devices):
    words = "|".join(_WORDS[device] for device in devices)
    return [line for line in text.splitlines() if re.search(words, line, re.IGNORECASE)]
