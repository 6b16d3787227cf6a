"""From a design file and `--set` pairs to a session that listens."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sidelong.realtime.listening.process import adapt
from sidelong.realtime.listening.table import trials_heard
from sidelong.realtime.live import Ending, Plan, Presenter, run_live
from sidelong.realtime.resume import resumed, say_ignored
from sidelong.realtime.services.decoder import check_teachers
from sidelong.session.config.design_file import DesignFile, read_design
from sidelong.session.config.rig import EegSettings, NetworkSettings, RigSettings
from sidelong.session.config.settings import Settings, merged, parse_overrides, read_toml, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.lab_markers.reader import MarkerReader
from sidelong.session.storage.folder import SessionInfo, check_participant, require_new
from sidelong.session.storage.reader import LISTEN_TASK, Session

RETRAIN_TRIALS = 5
"""A script need not mark its blocks, so by default the decoder trains after so many trials."""
_NO_FLIPS = "Another program showed the stimuli: dropped frames and the screen's lag are unknown."
_BY_STAMPS = "Onsets are the time stamps of its markers, and as exact as it made them."
_BY_TRIGGERS = "Onsets are the samples of its trigger codes."


class _Wiring(Settings):
    """The tables of a rig that matter when another program shows the stimuli."""

    eeg: EegSettings = EegSettings(kind="lsl")
    network: NetworkSettings = NetworkSettings()


def listen(
    design: str | Path,
    participant: str,
    out: str | Path,
    *,
    eeg: str = "",
    rig: str | Path | None = None,
    train: Sequence[str | Path] = (),
    trials: int | None = None,
    resume: bool = False,
    headless: bool = False,
    overrides: Sequence[str] = (),
) -> Ending:
    """Record, decode and show a session that another program presents, as `sidelong listen` does.

    It starts processes, so call it from the main thread, under `if __name__ == "__main__":`.
    `overrides` are the `key=value` pairs of `--set`.
    """
    out, changes = Path(out), parse_overrides(overrides, design=DesignFile, rig=_Wiring)
    if trials is not None and trials < 1:
        raise InputError(f"The number of trials must be 1 or more, not {trials}.")
    file = read_design(Path(design), changes["design"])
    wiring = _read_wiring(
        rig, merged(changes["rig"], {"eeg": {"stream": eeg}} if eeg else {}), file
    )
    info = _describe(file, wiring, participant, [str(Path(each).resolve()) for each in train])
    if resume:
        session = Session(out)
        info = _resumed(session, info)
        if trials and (heard := trials_heard(session.trials)) >= trials:
            print(f"{out} has {heard} trials already. --trials counts those of all its runs.")
            return Ending("finished")
    else:
        require_new(out, "Choose a new folder, or continue a session with --resume.")
    MarkerReader(info.design)
    teachers = [Path(folder) for folder in info.train]
    check_teachers(teachers, info.design)
    for warning in info.design.warnings():
        print(f"Warning: {warning}")
    devices = {
        "display": {"kind": "psychopy"},
        "tracker": {"kind": "none"},
        "triggers": {"kind": "none"},
    }
    equipment = validate(RigSettings, info.rig | devices, "the session's rig")
    adapter = Presenter("adapter", partial(adapt, trials or 0), publishes_attention=True)
    return run_live(Plan(info, out, resume, teachers, windows=not headless), equipment, adapter)


def _read_wiring(path: str | Path | None, changes: dict[str, Any], design: Design) -> _Wiring:
    if not (design.markers.stream or design.markers.channel):
        raise InputError(
            "The design does not say where its markers come from. In [markers], give "
            'stream = "NAME" for an LSL stream, or channel = "LABEL" for a trigger channel.'
        )
    tree = (
        {"eeg": {"kind": "simulated"}}
        if path == "simulated"
        else read_toml(Path(path))
        if path
        else {}
    )
    unused = RigSettings.model_fields.keys() - _Wiring.model_fields.keys()
    tree = merged({"eeg": {"kind": "lsl"}}, {k: v for k, v in tree.items() if k not in unused})
    wiring = validate(_Wiring, merged(tree, changes), f"the rig {path}" if path else "--set")
    if wiring.eeg.kind != "lsl":
        raise InputError(
            "The simulated participant cannot see another program's stimuli. Leave out --rig, or "
            'set eeg.kind = "lsl".'
        )
    eeg = wiring.eeg
    # A photodiode is judged by flips. Without them it is one more auxiliary channel.
    aux = (*eeg.aux_channels, *filter(None, [eeg.photodiode_channel]))
    trigger = design.markers.channel or eeg.trigger_channel
    update = {"aux_channels": aux, "photodiode_channel": "", "trigger_channel": trigger}
    return wiring.model_copy(update={"eeg": eeg.model_copy(update=update)})


def _describe(file: DesignFile, wiring: _Wiring, participant: str, train: list[str]) -> SessionInfo:
    decoder = file.decoder.model_dump(mode="json")
    if "retrain_trials" not in file.decoder.model_fields_set:
        decoder["retrain_trials"] = RETRAIN_TRIALS
    timing = _BY_TRIGGERS if file.markers.channel else _BY_STAMPS
    return SessionInfo(
        participant=check_participant(participant),
        task=LISTEN_TASK,
        design=file.design,
        simulated=False,
        protocol={"decoder": decoder},
        rig=wiring.model_dump(mode="json"),
        train=train,
        warnings=(f"{_NO_FLIPS} {timing}", *file.warnings()),
    )


def _resumed(session: Session, given: SessionInfo) -> SessionInfo:
    """The stored session with today's `[markers]`, so that a wrong pattern can be mended."""
    info, ignored = resumed(session.info, given, session.bad_channels)
    if given.design.markers.channel != info.design.markers.channel:
        raise InputError("That session has another markers.channel. Set it back, or start anew.")
    design = info.design.model_copy(update={"markers": given.design.markers})
    if design.model_dump() != given.design.model_dump():
        ignored.append("the design")
    if given.train and given.train != info.train:
        ignored.append("--train")
    if ignored:
        print(say_ignored(ignored))
    return info.model_copy(update={"design": design})
