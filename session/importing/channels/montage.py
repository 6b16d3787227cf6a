"""Names and kinds for a recording's channels, from a montage file and the settings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import mne

from sidelong.session.errors import InputError, listed
from sidelong.session.importing.channels.kinds import ChannelTypes
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.channel_kinds import judge_channels
from sidelong.session.storage.channels import ChannelFinder
from sidelong.session.storage.streams import Channel, parse_xml
from sidelong.session.tables.table import comparable_name, read_sheet
from sidelong.session.tables.text import read_bytes, read_text

_NUMBERED = re.compile(r"(?i)(?:eeg|e|ch|chan|channel)?[ _:-]*(\d{1,6})(?:\.0)?")
_NAME_HEADERS = ("name", "names", "label", "labels", "electrode", "site", "new", "channelname")
_OLD_NAME_HEADERS = ("number", "no", "nr", "index", "old", "channel", "chan", "ch", "channelnumber")
_HEADERS = (*_NAME_HEADERS, *_OLD_NAME_HEADERS)
_NO_SIGNAL = ("gnd", "ref", "ground", "cms", "drl", "nz", "lpa", "rpa", "fidnz", "fidt9", "fidt10")


def name_channels(recording: SourceRecording, montage: str, settings: ChannelSettings) -> None:
    """Rename the recording's channels, give each one of `TYPES`, and warn of what is doubtful."""
    old = [channel.label for channel in recording.channels]
    new = list(old)
    if montage:
        for index, name in _from_montage(montage, recording, settings).items():
            new[index] = name
    for was, name in settings.rename.items():
        for index in ChannelFinder("recording", old, new).find(was, "eeg.rename"):
            new[index] = name
    seen = Counter[str]()
    for index, name in enumerate(new):
        seen[name] += 1
        if seen[name] > 1 and new != old:
            raise InputError(f"Two channels would be called '{name}'. Give each its own name.")
        if seen[name] > 1:
            old[index] = new[index] = f"{name}-{seen[name]}"
            recording.notes.append(f"A further channel called '{name}' is now '{new[index]}'.")
    labels = [" ".join(filter(str.isprintable, name.split())) or "?" for name in new]
    finder = ChannelFinder("recording", labels, new, old)
    renamed = [replace(c, label=label) for c, label in zip(recording.channels, labels, strict=True)]
    types = ChannelTypes(renamed, finder, settings, recording.exact_types)
    recording.channels = types.channels
    bad = [old.index(name) for name in recording.bad_channels if name in old]
    bad += [i for name in settings.bad_channels for i in finder.find(name, "eeg.bad_channels")]
    recording.bad_channels = [labels[index] for index in sorted(set(bad))]
    for name, factor in sorted(
        settings.channel_scales.items(), key=lambda pair: "*" not in pair[0]
    ):
        recording.channel_scales |= dict.fromkeys(finder.find(name, "eeg.channel_scales"), factor)
    eeg = [channel.label for channel in recording.channels if channel.type == "EEG"]
    unnamed, warnings = _unnamed(eeg)
    recording.notes += [*warnings, *types.doubts(apart_from=unnamed)]


def eeg_columns(channels: Sequence[Channel], settings: ChannelSettings) -> list[int]:
    """Return which channels will be EEG, for a reader that must know before `name_channels`."""
    old = [channel.label for channel in channels]
    renamed = [replace(c, label=settings.rename.get(c.label, c.label)) for c in channels]
    finder = ChannelFinder("recording", [channel.label for channel in renamed], old)
    try:
        typed = ChannelTypes(renamed, finder, settings).channels
    except InputError:  # the settings may use names that only a montage gives
        typed = ChannelTypes(renamed, finder, ChannelSettings()).channels
    return [index for index, channel in enumerate(typed) if channel.type == "EEG"]


def _unnamed(names: list[str]) -> tuple[list[str], list[str]]:
    """Return the channels that are named by a socket or a number, and a warning of them."""
    if {"A3", "A4", "A5"} <= set(names):
        return [name for name in names if re.fullmatch(r"[A-H]\d+", name)], [
            "The channels are named by their sockets (A1, A2, …), so a name such as A1, C3 or F3 "
            "is not the 10-20 site that it looks like. Name them with --montage FILE."
        ]
    numbered = [name for name in names if _NUMBERED.fullmatch(name)]
    warning = (
        f"Channels {listed(numbered, 6)} are only numbered. Name them with --montage FILE, or "
        "analyses that need an electrode will not find it."
    )
    return numbered, [warning] if numbered else []


def _from_montage(
    montage: str, recording: SourceRecording, settings: ChannelSettings
) -> dict[int, str]:
    """Return the montage's new name for each channel, by the channel's index."""
    labels = [channel.label for channel in recording.channels]
    pairs = read_montage(montage)
    if not pairs or all(_NUMBERED.fullmatch(name) for _, name in pairs):
        raise InputError(f"{montage} holds no electrode names, such as Oz. Give one that does.")
    if not any(old for old, _ in pairs):
        eeg = eeg_columns(recording.channels, settings)
        kinds = [verdict.kind for verdict in judge_channels(recording.channels)]
        with_eyes = sorted({*eeg, *(i for i, kind in enumerate(kinds) if kind == "eog")})
        signals = [i for i, kind in enumerate(kinds) if kind in ("eeg", "eog", "aux")]
        names = [name for _, name in pairs]
        wired = [name for name in names if name.casefold() not in _NO_SIGNAL]
        for indices in (eeg, with_eyes, signals, range(len(labels))):
            for candidates in (names, wired):
                if len(candidates) == len(indices):
                    return dict(zip(indices, candidates, strict=True))
        raise InputError(
            f"{montage} lists {len(wired)} names, but the recording has {len(eeg)} EEG channels. "
            "Give one name for each, or two columns: a channel's number or old name, and its name."
        )
    numbers = {int(found[1]): i for i, n in enumerate(labels) if (found := _NUMBERED.fullmatch(n))}
    asked = [int(found[1]) for old, _ in pairs if (found := _NUMBERED.fullmatch(old))]
    if min(numbers, default=1) == 0 and 0 not in asked:  # MNE's EEG 000 is a lab's channel 1
        numbers = {number + 1: index for number, index in numbers.items()}
    if not numbers.keys() >= set(asked):
        by_order = {index + (0 not in asked): index for index in range(len(labels))}
        numbers = by_order if all(by_order.get(n) == i for n, i in numbers.items()) else numbers
    result = {}
    for old, name in (pair for pair in pairs if pair[0]):
        found = _NUMBERED.fullmatch(old)
        if old in labels and not old.isdecimal():
            index = labels.index(old)
        else:
            index = numbers.get(int(found[1]), -1) if found else -1
        index = ChannelFinder("recording", labels).find(old, montage)[0] if index < 0 else index
        if index in result:
            raise InputError(f"{montage} names channel {old} twice. Remove one.")
        result[index] = name
    return result


def read_montage(montage: str) -> list[tuple[str, str]]:
    """Return each channel's number or old name, and its new name.

    The first is "" if the montage only gives the names in order.
    """
    path = Path(montage)
    if not path.exists() and montage in mne.channels.get_builtin_montages():
        return [("", name) for name in mne.channels.make_standard_montage(montage).ch_names]
    suffix = path.suffix.lower()
    if suffix == ".bvef":
        nodes = parse_xml(read_bytes(path)).iter("Electrode")
        return [(n.findtext("Number", "").strip(), n.findtext("Name", "").strip()) for n in nodes]
    if suffix in (".loc", ".locs", ".eloc", ".xyz"):  # number, position, name
        lines = map(str.split, read_text(path).splitlines())
        return [(line[0], line[-1].rstrip(".")) for line in lines if line]
    if suffix in (".elc", ".sfp", ".csd", ".elp"):
        read_bytes(path, 1_000_000)
        return [("", name) for name in mne.channels.read_custom_montage(path).ch_names]
    return _from_table(path)


def _from_table(path: Path) -> list[tuple[str, str]]:
    heads = set(_HEADERS)
    sheet = read_sheet(path, lambda cells: len(heads & set(map(comparable_name, cells))))
    rows = [(number, cells) for number, cells in sheet.rows if not cells[0].startswith("#")]
    if all(len(cells) == 1 and " " in cells[0] for _, cells in rows):
        rows = [(number, cells[0].split()) for number, cells in rows]
    for at, (_, cells) in enumerate(rows):
        if heads & set(keys := list(map(comparable_name, cells))):
            name = next(keys.index(head) for head in _HEADERS if head in keys)
            if keys[name] in _OLD_NAME_HEADERS and len(keys) == 2:
                name = 1 - name
            olds = (i for i, head in enumerate(keys) if i != name and head in _OLD_NAME_HEADERS)
            old = 1 - name if len(keys) == 2 else next(olds, None)
            rows = [row for row in rows[at + 1 :] if row[1] != cells]
            break
    else:
        if len(rows) == 1 and not _NUMBERED.fullmatch(rows[0][1][0]):
            return [("", name) for name in rows[0][1]]
        width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0] if rows else 0
        while rows and (len(rows[0][1]) < width or " " in rows[0][1][-1]):  # a title
            del rows[0]
        first = rows[0][1] if rows else [""]
        numbered = [bool(_NUMBERED.fullmatch(text)) for text in first]
        old, name = (0, 1) if width == 2 or (numbered[0] and width > 1) else (None, 0)
        old, name = (1, 0) if numbered == [False, True] else (old, name)
    for number, cells in rows:
        if len(cells) <= name or not cells[name]:
            raise InputError(f"{path}, row {number}: the channel has no name. Give it one.")
    return [
        (cells[old] if old is not None and old < len(cells) else "", cells[name])
        for _, cells in rows
    ]
