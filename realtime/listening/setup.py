"""Sets up `sidelong listen`: from a design, a rig file and `--set` pairs to a live run."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sidelong.realtime.listening.listener import run_adapter
from sidelong.realtime.listening.table import count_complete_trials
from sidelong.realtime.live import Presenter, RunPlan, RunResult, run_live
from sidelong.realtime.resume import ignored_settings_message, resumed_info
from sidelong.realtime.training import check_training_sessions, other_participants_warning
from sidelong.session.cold_start import check_cold_start, why_no_cold_start
from sidelong.session.config.rig import EegSettings, NetworkSettings, RigSettings
from sidelong.session.config.settings import Settings, merged, parse_overrides, read_toml, validate
from sidelong.session.design import Design, DesignFile, read_design
from sidelong.session.errors import InputError
from sidelong.session.files import require_new
from sidelong.session.lab_markers.reader import MarkerReader
from sidelong.session.storage.folder import SessionInfo, check_participant
from sidelong.session.storage.reader import LISTEN_TASK, Session

RETRAIN_TRIALS = 5
"""A script need not mark its blocks, so by default the decoder trains after so many trials."""
_NO_DEVICES = {
    "display": {"kind": "psychopy"},
    "tracker": {"kind": "none"},
    "triggers": {"kind": "none"},
}
"""The lab's script drives these devices. They are named so that none counts as simulated."""
_NO_FLIPS = "Another program showed the stimuli: dropped frames and the screen's lag are unknown."
_BY_STAMPS = "Onsets are the time stamps of its markers, and as exact as it made them."
_BY_TRIGGERS = "Onsets are the samples of its trigger codes."


class _ListenRig(Settings):
    """The tables of a rig that matter when another program shows the stimuli."""

    eeg: EegSettings = EegSettings(kind="lsl")
    network: NetworkSettings = NetworkSettings()


def listen(
    design: str | Path | Design,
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
) -> RunResult:
    """Record, decode and show a session that another program presents, as `sidelong listen` does.

    It starts processes, so call it from the main thread, under `if __name__ == "__main__":`.
    `design` is a `Design` or a design file, and `overrides` are the `key=value` pairs of `--set`.
    """
    out, changes = Path(out), parse_overrides(overrides, design=DesignFile, rig=_ListenRig)
    if trials is not None and trials < 1:
        raise InputError(f"The number of trials must be 1 or more, not {trials}.")
    file = _read_design(design, changes["design"])
    rig_changes = merged(changes["rig"], {"eeg": {"stream": eeg}} if eeg else {})
    listen_rig = _read_rig(rig, rig_changes, file)
    file = _with_cold_start(file, trained=bool(train or (resume and Session(out).info.train)))
    info = _session_info(file, listen_rig, participant, train)
    if resume:
        session = Session(out)
        info = _info_for_resume(session, info)
        if trials and (n_complete := count_complete_trials(session.trials)) >= trials:
            print(f"{out} has {n_complete} trials already. --trials counts those of all its runs.")
            return RunResult("finished")
    else:
        require_new(out, "Choose a new folder, or continue a session with --resume.")
    MarkerReader(info.design)  # refuses patterns that cannot be used
    training_sessions = [Path(folder) for folder in info.train]
    check_training_sessions(training_sessions, info.design)
    for warning in info.design.warnings():
        print(f"Warning: {warning}")
    plan = RunPlan(info, out, resume, training_sessions, windows=not headless)
    adapter = Presenter("adapter", partial(run_adapter, trials or 0), publishes_attention=True)
    return run_live(plan, info.rig_settings.updated(_NO_DEVICES), adapter)


def _read_design(design: str | Path | Design, changes: dict[str, Any]) -> DesignFile:
    if not isinstance(design, Design):
        return read_design(Path(design), changes)
    file = validate(DesignFile, merged(design, changes), "the design")
    file.check("the design")
    return file


def _with_cold_start(file: DesignFile, trained: bool) -> DesignFile:
    """Without training sessions, a cold start is the default where the design allows one."""
    decoder = file.decoder
    check_cold_start(file.design, decoder)
    if trained or "cold_start" in decoder.model_fields_set:
        return file
    if reason := why_no_cold_start(file.design, decoder):
        print(f"No cold start, so no estimates until the decoder is trained: {reason}.")
        return file
    return file.model_copy(update={"decoder": decoder.model_copy(update={"cold_start": True})})


def _read_rig(path: str | Path | None, changes: dict[str, Any], design: Design) -> _ListenRig:
    if not (design.markers.stream or design.markers.channel):
        raise InputError(
            "The design does not say where its markers come from. In [markers], give "
            'stream = "NAME" for an LSL stream, or channel = "LABEL" for a trigger channel.'
        )
    tree = read_toml(Path(path)) if path and path != "simulated" else {}
    kind = "simulated" if path == "simulated" else "lsl"
    unused = RigSettings.model_fields.keys() - _ListenRig.model_fields.keys()
    tree = merged({"eeg": {"kind": kind}}, {k: v for k, v in tree.items() if k not in unused})
    listen_rig = validate(_ListenRig, merged(tree, changes), f"the rig {path}" if path else "--set")
    if listen_rig.eeg.kind == "none":
        raise InputError(
            '`listen` records and decodes EEG, and the rig has eeg.kind = "none". Set it to "lsl".'
        )
    if listen_rig.eeg.kind != "lsl":
        raise InputError(
            "The simulated participant cannot see another program's stimuli. Leave out --rig, or "
            'set eeg.kind = "lsl".'
        )
    eeg = listen_rig.eeg
    # A photodiode is checked against the flips. Without those it is only an auxiliary channel.
    aux = (*eeg.aux_channels, *filter(None, [eeg.photodiode_channel]))
    trigger = design.markers.channel or eeg.trigger_channel
    update = {"aux_channels": aux, "photodiode_channel": "", "trigger_channel": trigger}
    return listen_rig.updated({"eeg": update})


def _session_info(
    file: DesignFile, listen_rig: _ListenRig, participant: str, train: Sequence[str | Path]
) -> SessionInfo:
    decoder = file.decoder
    if "retrain_trials" not in decoder.model_fields_set:
        decoder = decoder.updated({"retrain_trials": RETRAIN_TRIALS})
    timing = _BY_TRIGGERS if file.markers.channel else _BY_STAMPS
    other_people = other_participants_warning([*map(Path, train)], participant)
    return SessionInfo(
        participant=check_participant(participant),
        task=LISTEN_TASK,
        design=file.design,
        simulated=False,
        rig=listen_rig.model_dump(mode="json"),
        train=[str(Path(folder).resolve()) for folder in train],
        warnings=tuple(filter(None, (f"{_NO_FLIPS} {timing}", *file.warnings(), other_people))),
    ).with_decoder(decoder)


def _info_for_resume(session: Session, given: SessionInfo) -> SessionInfo:
    """Return the stored info with the given `[markers]`, so that a wrong pattern can be mended."""
    info, ignored = resumed_info(session.info, given, session.bad_channels)
    if given.design.markers.channel != info.design.markers.channel:
        raise InputError("That session has another markers.channel. Set it back, or start anew.")
    design = info.design.model_copy(update={"markers": given.design.markers})
    if design.model_dump() != given.design.model_dump():
        ignored.append("the design")
    if given.train and given.train != info.train:
        ignored.append("--train")
    if ignored:
        print(ignored_settings_message(ignored))
    return info.model_copy(update={"design": design})
