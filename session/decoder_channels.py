"""Which channels the decoder reads, and their reference.

The presenter checks these channels too, and must not load the decoder to do so.
"""

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegChannels, standard_label

POSTERIOR = (
    *("P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"),
    *("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"),
)
"""Chen & Golomb's (2023) electrodes."""
_FEWEST_POSTERIOR, _SMALL_MONTAGE = 6, 16
"""All channels are read if there are at most 16, or if fewer than 6 of them are posterior."""


def needed_channels(
    layout: EegChannels, paradigm: Design | str, settings: DecoderSettings
) -> list[str]:
    """The channels that the decoder reads.

    They are `settings.channels` if that is set. Otherwise they are the posterior channels of a
    full cap, or all EEG channels of a small one. A design with an untagged stimulus takes all
    channels behind the central sulcus, since evoked responses and alpha spread further than the
    response to a flicker.

    Parameters
    ----------
    layout : EegChannels
        The recording's channels, such as a session's `layout`.
    paradigm : Design or str
        The design, or the name of a preset design.
    settings : DecoderSettings
        The decoder's settings.

    Returns
    -------
    list of str
        The channels' labels.
    """
    eeg = layout.named("eeg")
    if not eeg:
        raise InputError("The stream has no channel of type EEG. Check the rig's [eeg] table.")
    if settings.channels:
        wanted = [name if name in eeg else standard_label(name) for name in settings.channels]
        if missing := [name for name in wanted if name not in eeg]:
            raise InputError(
                f"decoder.channels names '{missing[0]}', which is no EEG channel here."
                + (did_you_mean(missing[0], eeg) or f" There are {', '.join(eeg)}.")
            )
        return list(dict.fromkeys(wanted))
    if any(not (one.hz or one.code) for one in as_design(paradigm).stimuli.values()):
        posterior = [label for label in eeg if label.startswith(("CP", "P", "O", "I"))]
    else:
        posterior = [label for label in POSTERIOR if label in eeg]
    return posterior if len(eeg) > _SMALL_MONTAGE and len(posterior) >= _FEWEST_POSTERIOR else eeg


def uses_average(layout: EegChannels, design: Design, settings: DecoderSettings) -> bool:
    """Whether the decoder subtracts the mean of all EEG channels from those that it reads."""
    needed = needed_channels(layout, design, settings)
    full_cap = len(layout.named("eeg")) > max(_SMALL_MONTAGE, len(needed))
    return full_cap if settings.reference == "auto" else settings.reference == "average"
