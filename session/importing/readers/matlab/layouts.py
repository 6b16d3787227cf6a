"""The arrangements of variables that are recognised without settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sidelong.session.errors import InputError
from sidelong.session.importing.pauses import Annotation
from sidelong.session.importing.readers.matlab.records import MatlabRecords
from sidelong.session.importing.readers.matlab.variables import CELL, STRUCT, Variable, text_of
from sidelong.session.storage.streams import Channel

_DIMENSIONS = {"rpt": "trials", "chan": "channels", "time": "samples"}
_MAX_STRUCTURES = 200


@dataclass(frozen=True)
class Layout:
    """Which variable is which. The first fields are those of `MatlabSettings`."""

    samples: Variable
    axes: str = ""
    """The usual order. Another is taken if only that fits the names and the times."""
    times: Variable | None = None
    times_unit: str | None = None
    rate: Variable | None = None
    channel_names: Variable | None = None
    bad_trials: Variable | None = None
    columns: Sequence[Variable] = ()
    """Variables with a value or a row for each trial."""
    events: Sequence[Annotation] = ()
    """The markers of continuous data."""
    windows_ms: Sequence[tuple[float, float]] = ()
    """For a file without times: the first and last time that the epochs may have."""
    channels: dict[str, Channel] = field(default_factory=dict)
    """The types and units that the file states, by the channel's name."""
    bad_channels: Sequence[str] = ()
    reference: str = ""


def structures(variable: Variable, depth: int) -> Iterator[Variable]:
    """Yield the single structures that are `depth` fields below this one."""
    if depth == 0:
        yield variable
        return
    for part in map(variable.field, variable.containers):
        for index in range(min(part.size, _MAX_STRUCTURES) if part.kind in (STRUCT, CELL) else 0):
            if (element := part.element(index)).kind != STRUCT or element.size != 1:
                break
            yield from structures(element, depth - 1)


def layout_of(structure: Variable, root: Variable) -> Layout | None:
    """Return the layout of a structure, if it is a known one. `root` is its file."""
    return _fieldtrip(structure, root) or _foster(structure)


def _fieldtrip(data: Variable, root: Variable) -> Layout | None:
    """FieldTrip's raw data, or its time-locked data with the trials kept."""
    if not {"trial", "time", "label"} <= set(data.fields) or "topolabel" in data.fields:
        return None
    samples, axes = data.field("trial"), "channels,samples"
    if samples.kind != CELL and (stated := data.value_of("trialdimord", "dimord")):
        order = text_of(stated).split("_")
        if not {*order} <= _DIMENSIONS.keys():
            return None
        # Old versions state the order of the average, also where the trials are kept.
        axes = ",".join(_DIMENSIONS[name] for name in ["rpt"] * ("rpt" not in order) + order)
    elif samples.kind != CELL and len(samples.shape) == 3:  # scipy stacks a list of trials
        axes = "trials,channels,samples"
    channels = _fieldtrip_channels(data)
    columns = list(filter(None, map(data.find, ("trialinfo", "sampleinfo"))))
    times, rate, names = data.field("time"), data.find("fsample"), data.field("label")
    events = _fieldtrip_events(data, root) if samples.size == 1 else []
    return Layout(
        samples, axes, times, "s", rate, names, columns=columns, events=events, channels=channels
    )


def _fieldtrip_channels(data: Variable) -> dict[str, Channel]:
    """The types and units in the header, which also lists channels that were removed since."""
    channels = {}
    for header in filter(None, map(data.find, ("grad", "hdr"))):
        labels, types, units = map(header.texts_of, ("label", "chantype", "chanunit"))
        for index, label in enumerate(labels):
            stated = (one[index] if len(one) == len(labels) else "" for one in (types, units))
            channels[label] = Channel(label, *("" if one == "unknown" else one for one in stated))
    return channels


def _fieldtrip_events(data: Variable, root: Variable) -> list[Annotation]:
    """The result of `ft_read_event`. It counts the original samples, so resampling outdates it."""
    events = data.find("cfg.event") or root.find("event", "events")
    span, rate = data.find("sampleinfo"), data.value_of("fsample")
    if not (events and span and rate and rate == data.value_of("hdr.Fs")):
        return []
    first = span.numbers()[0]
    fields = zip(
        *map(MatlabRecords(events, "sample").column, ("sample", "type", "value")), strict=True
    )
    return [
        Annotation(sample - first, text_of(value) or text_of(kind), text_of(kind))
        for sample, kind, value in fields
        if isinstance(sample, float)
    ]


def _foster(erp: Variable) -> Layout | None:
    """The epochs of Foster's studies, under the names that each of them used."""
    if not (names := erp.find("chanLabels", "arf.chanLabels")):
        return None
    samples = erp.find("trial.data", "trial.baselined", "arf.trial.data", "data")
    if not samples or len(samples.shape) != 3:
        return None
    windows_ms = []
    for table in ("", "settings.seg."):
        for pre, post in (
            ("preTime", "postTime"),
            ("arfPreTime", "arfPostTime"),
            ("artPreTime", "artPostTIme"),
        ):
            first, last = erp.value_of(table + pre), erp.value_of(table + post)
            if isinstance(first, float) and isinstance(last, float):
                windows_ms.append((-abs(first), last))
    beside = samples.name.removeprefix(erp.child_name("")).rpartition(".")[0]
    times, codes = (erp.find(f"{beside}.{name}".lstrip(".")) for name in ("times", "codes"))
    return Layout(
        samples,
        "trials,channels,samples",
        times,
        "ms",
        erp.find("srate", "sampRate"),
        names,
        erp.find("arf.artifactIndCleaned", "artIndCleaned", "arf.artifactInd"),
        columns=[codes] if codes and beside else [],
        windows_ms=windows_ms,
        bad_channels=erp.texts_of("droppedElectrodes"),
        reference="the mean of the mastoids",
    )


def unknown_layout(root: Variable) -> InputError:
    """Return the refusal of a file in which no EEG was recognised."""
    parts = [root, *structures(root, 1)]
    hint = ""
    if any({"avg", "dimord"} <= set(one.fields) for one in parts):
        hint = (
            " FieldTrip's averages hold no trials: save the data from before ft_timelockanalysis."
        )
    elif any("topolabel" in one.fields for one in parts):
        hint = " FieldTrip's components are no channels: save the result of ft_rejectcomponent."
    elif root.find("eyeData", "beh"):
        hint = " Gaze goes with --gaze and behaviour with --trials, beside the file with the EEG."
    return InputError(
        f"{root.path} has no EEG in a layout that Sidelong knows.{hint} {root.listing()} Say which "
        "is which, as in --set matlab.samples=NAME --set matlab.axes=trials,channels,samples --set "
        "matlab.channel_names=NAME --set matlab.times=NAME --set matlab.times_unit=ms. In place of "
        "times, give --set eeg.sampling_hz=HZ --set matlab.start_s=SECONDS."
    )
