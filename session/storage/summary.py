"""What a session holds, its behaviour and what went wrong, as `sidelong info` gives it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import pandas as pd

from sidelong.session.behaviour import score_by
from sidelong.session.messages import (
    PRACTICE_ALARM,
    Event,
    Marker,
    PracticeVerdict,
    Standing,
    read_message,
)
from sidelong.session.scores import Scoreboard, standing_lines
from sidelong.session.storage.folder import files_on_host, unfetched_message
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import MAX_DROPPED_FRAMES, Outcome, as_rows

_MAX_LISTED = 8


def summarise(session: Session) -> dict[str, Any]:
    """Return the summary as plain values. `trials` counts completed rows, and `rows` all rows."""
    info, table, has_eeg = session.info, session.trials, session.eeg_spec is not None
    completed = table[table["outcome"] == Outcome.COMPLETED]
    outcomes = Counter(table.drop_duplicates("attempt")["outcome"])
    del outcomes[Outcome.COMPLETED]
    rejected = outcomes.pop(Outcome.REJECTED, 0)
    marked = {event: [m for m in session.markers if m.event == event] for event in Event}
    scores = [bool(marker.fields.get("correct")) for marker in marked[Event.SCORE]]
    files = [file for run in session.runs.values() for file in run.files]
    alarms = [marker for marker in marked[Event.ALARM] if marker.fields.get("active")]
    alarms = [m for m in alarms if m.fields.get("kind") != PRACTICE_ALARM]  # a verdict says it
    causes = [m.fields.get("message") for m in alarms if m.fields.get("kind") != "recording"]
    verdicts = map(read_message, marked[Event.PRACTICE])
    by_phase = score_by("phase", as_rows(completed), info.protocol, info.design)
    scoreboard = Scoreboard.of(session.markers, info.decoder_settings, info.design)
    has_triggers = has_eeg and info.rig.get("triggers", {}).get("kind") != "none"
    triggered = completed.get("triggered") if has_triggers else None

    def repeats(alarm: Marker) -> bool:
        """The presenter repeats the watchdog's alarms, as its own reason to pause."""
        return alarm.fields.get("kind") == "recording" and alarm.fields.get("message") in causes

    return {
        "task": info.task,
        "participant": info.participant,
        "simulated": info.simulated,
        "rehearsal": info.rehearsal,
        "record_eeg": info.record_eeg,
        "created": info.created.isoformat(timespec="seconds"),
        "finished": session.finished,
        "files_on_host": files_on_host(session.folder),
        "runs": len(session.runs),
        "trials": len(completed),
        "rows": len(table),
        "completed_attempts": sum(score.trials for score in by_phase.values()),
        "aborted": dict(outcomes),
        "rejected": rejected,
        "behaviour": {
            str(phase or "main"): {**score.as_dict(), "text": score.describe()}
            for phase, score in by_phase.items()
            if score.scored
        },
        "practice": [one.model_dump() for one in verdicts if isinstance(one, PracticeVerdict)],
        "trials_with_dropped_frames": _count_over(completed, "dropped_frames", 0),
        "trials_over_dropped_limit": _count_over(completed, "dropped_frames", MAX_DROPPED_FRAMES),
        "trials_with_focus_lost": _count_over(completed, "focus_lost", 0),
        "trials_without_trigger": 0 if triggered is None else int((~triggered).sum()),
        "channels": len(session.layout.named("eeg")) if has_eeg else 0,
        "channel_names": session.layout.named("eeg") if has_eeg else [],
        "other_channels": session.layout.named("eog", "aux") if has_eeg else [],
        "bad_channels": session.bad_channels,
        "reference": info.eeg_settings.reference,
        "sampling_hz": session.layout.sampling_hz if has_eeg else None,
        "duration_s": session.duration_s,
        "gaps": _gaps(session),
        "damaged_bytes": sum(file.skipped_bytes for file in files),
        "decoder": {"correct": sum(scores), "scored": len(scores)},
        "standing": scoreboard.standing.model_dump(),
        "alarms": [_timed_entry(alarm, "message") for alarm in alarms if not repeats(alarm)],
        "notes": [_timed_entry(note, "text") for note in marked[Event.NOTE]],
        "warnings": session.warnings,
    }


def format_summary(summary: Mapping[str, Any]) -> str:
    """Return the summary as lines of text for a person to read."""
    rehearsal = summary["rehearsal"]
    origin = "simulated, " * summary["simulated"] + "rehearsal, " * rehearsal
    aborted = ", ".join(f"{count} {outcome}" for outcome, count in summary["aborted"].items())
    title = f"{summary['task']} of {summary['participant']} ({origin}{summary['created']})"
    completed = f"{summary['completed_attempts']} completed"
    if summary["trials"] != summary["completed_attempts"]:
        completed += f", with {summary['trials']} rows"
    if summary["rejected"]:
        completed += f"; {summary['rejected']} rejected in the imported files"
    lines = [
        ("Session", title),
        ("Trials", completed + (f"; aborted: {aborted}" if aborted else "")),
        *_behaviour_lines(summary),
    ]
    if summary["record_eeg"]:
        lines.append(("EEG", _describe_eeg(summary)))
    if scored := summary["decoder"]["scored"]:
        lines.append(("Live decoder", f"{summary['decoder']['correct']} of {scored} trials right"))
    lines += standing_lines(Standing(**summary["standing"]))
    if (count := summary["runs"] - 1) > 0:
        lines.append(("Resumed", "once" if count == 1 else f"{count} times"))
    if not summary["finished"]:
        remedy = "it was stopped early" if rehearsal else "its command with --resume continues it"
        lines.append(("Unfinished", remedy))
    if summary["files_on_host"]:
        lines.append(("Not fetched", unfetched_message(summary["files_on_host"])))
    if not rehearsal and (count := summary["trials_with_dropped_frames"]):
        lines.append(("Display", f"{count} completed trials have a dropped frame"))
    if not rehearsal and (count := summary["trials_over_dropped_limit"]):
        over = f"{count} of them have over {MAX_DROPPED_FRAMES}, and are not analysed"
        lines.append(("Display", over))
    if count := summary["trials_with_focus_lost"]:
        lines.append(("Focus", f"in {count} completed trials another window had the keys"))
    if count := summary["trials_without_trigger"]:
        lines.append(("Triggers", f"{count} completed trials have none, and are timed by LSL"))
    if summary["bad_channels"]:
        lines.append(("Bad channels", ", ".join(summary["bad_channels"])))
    if count := summary["damaged_bytes"]:
        lines.append(("Files", f"{count:,} bytes belong to no whole chunk, and are left out"))
    listed = {
        "Gap": [
            f"{gap['duration_s']:.3f} s from {gap['onset_s']:.1f} s"
            for gap in summary["gaps"]
            if not gap["between_runs"]
        ],
        "Alarm": [_describe_entry(each) for each in summary["alarms"]],
        "Note": [_describe_entry(each) for each in summary["notes"]],
    }
    for name, texts in listed.items():
        lines += [(name, text) for text in texts[:_MAX_LISTED]]
        if len(texts) > _MAX_LISTED:
            lines.append((name, f"and {len(texts) - _MAX_LISTED} more, which --json lists"))
    lines += [("Warning", text) for text in summary["warnings"]]
    return "\n".join(f"{name:<14}{_printable(text)}" for name, text in lines)


def _gaps(session: Session) -> list[dict[str, Any]]:
    """A gap follows each segment but the last. That after a run's last has lost no EEG."""
    timings = (run.timing for run in session.runs.values())
    ends = set(accumulate(len(timing.timeline.segments) for timing in timings if timing))
    return [
        {"onset_s": onset, "duration_s": length, "between_runs": number in ends}
        for number, (onset, length) in enumerate(
            session.gaps, max(ends, default=0) - len(session.gaps)
        )
    ]


def _behaviour_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for phase, score in summary["behaviour"].items():
        trials = f"{score['trials']} trial{'s' * (score['trials'] != 1)}"
        yield "Behaviour", f"{phase}, {trials}: {score['text']}"
    yield from (("Practice", verdict["message"]) for verdict in summary["practice"])


def _count_over(table: pd.DataFrame, column: str, limit: int) -> int:
    return int((pd.to_numeric(table[column], "coerce") > limit).sum()) if column in table else 0


def _describe_eeg(summary: Mapping[str, Any]) -> str:
    if summary["sampling_hz"] is None:
        return "none"
    return (
        f"{summary['channels']} channels at {summary['sampling_hz']:g} Hz for "
        f"{summary['duration_s']:.1f} s; reference: {summary['reference']}"
    )


def _timed_entry(marker: Marker, field: str) -> dict[str, Any]:
    onset_s = marker.time if math.isfinite(marker.time) else None
    return {"onset_s": onset_s, "text": str(marker.fields.get(field))}


def _describe_entry(entry: Mapping[str, Any]) -> str:
    when = "" if entry["onset_s"] is None else f"at {entry['onset_s']:.1f} s: "
    return f"{when}{entry['text']}"


def _printable(text: str) -> str:
    """Remove control characters, so that a note cannot send commands to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
