"""An imported session's `session.json`: whose it is, what was shown, and where it came from."""

from pathlib import Path
from typing import Any

from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.settings import merged
from sidelong.session.importing.bids.dataset import BidsRecording
from sidelong.session.importing.channels.samples import EegConverter
from sidelong.session.importing.gaze.alignment import AlignedGaze
from sidelong.session.importing.settings import ImportSettings, ScreenSettings
from sidelong.session.importing.trials.presets import CompletedDesign
from sidelong.session.importing.trials.stated_design import StatedDesign
from sidelong.session.participant_ids import GUESSED_ID, guess_id
from sidelong.session.storage.folder import SessionInfo, check_participant


def session_info(
    path: Path,
    bids: BidsRecording | None,
    stated: StatedDesign,
    completed: CompletedDesign,
    participant: str | None,
) -> SessionInfo:
    """Make `session.json`'s participant, task, design and protocol, starting from an export's."""
    known = dict(bids.exported.get("session", {})) if bids else {}
    tables = {"design": completed.shown, "decoder": stated.decoder}
    protocol = merged(known.get("protocol", {}), {name: v for name, v in tables.items() if v})
    known |= {"task": stated.task, "design": completed.design, "protocol": protocol}
    known["warnings"] = [w for w in known.get("warnings", ()) if not w.startswith(ASSUMED)]
    if participant := participant or known.get("participant"):
        known |= {"participant": check_participant(participant), "source": {GUESSED_ID: None}}
    else:
        guess = guess_id(path)
        known |= {"participant": guess.id, "source": {GUESSED_ID: guess._asdict()}}
    known.setdefault("simulated", bool(bids and bids.metadata("eeg.json").get("Simulated")))
    return SessionInfo.model_validate(known)


def with_provenance(
    info: SessionInfo,
    converter: EegConverter,
    gaze: AlignedGaze | None,
    settings: ImportSettings,
    origin: dict[str, Any],
    notes: list[str],
) -> SessionInfo:
    """Add the rig, the source and the warnings, which are known once the samples are copied."""
    source = converter.recording
    before = info.rig.get("eeg", {})  # an export's; its labels and units are applied already
    reference = settings.eeg.reference or before.get("reference") or source.reference
    eeg: dict[str, Any] = {"kind": "lsl", "reference": reference or "unknown"}
    eeg |= {"mains_hz": converter.mains_hz} if converter.mains_hz else {}
    if (photodiode := before.get("photodiode_channel")) in converter.layout.labels:
        eeg["photodiode_channel"] = photodiode
    screen = {**(gaze.facts if gaze else {}), **settings.display.model_dump(exclude_none=True)}
    display = {name: screen[name] for name in ScreenSettings.model_fields if name in screen}
    warnings = [*info.warnings, *converter.scale_warnings(), *source.notes, *notes]
    display = info.rig.get("display", display) | settings.display.model_dump(
        include={"lag_ms"}, exclude_none=True
    )
    cleaned = settings.eeg.cleaned or source.history.cleaned
    history = source.history.model_copy(update={"cleaned": cleaned})
    update = {
        "rig": {**info.rig, "display": display, "eeg": eeg},
        "source": {
            "recording": source.path.name,
            "date": source.date and source.date.isoformat(),
            **info.source,
            **origin,
            "history": history.model_dump(mode="json", exclude_defaults=True),
            "gaze": gaze and gaze.facts,
            "settings": settings.model_dump(mode="json", exclude_defaults=True),
        },
        "simulated": info.simulated or source.simulated,
        "warnings": tuple(dict.fromkeys([*warnings, *(gaze.notes if gaze else ())])),
    }
    return info.model_copy(update=update)
