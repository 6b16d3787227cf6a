"""The report's first section: what was recorded, what was lost, and why."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sidelong.analysis.pipeline.cleaning_report import keep_cleaning, report_cleaning
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.participant import DISPLAY_FAULT, Participant
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report import style
from sidelong.analysis.report.section import Section, listed
from sidelong.session.messages import PRACTICE_ALARM, Event
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.history import history_of
from sidelong.session.storage.reader import Session


def count_attempts(participant: Participant[Any]) -> StepResult:
    """Count one participant's trials and dropped frames, and measure gaze. It needs no EEG."""
    result, completed = StepResult(), participant.completed
    aborted = Counter(participant.aborted)
    for session in participant.sessions:
        result.notes += _unmatched_settings(participant, session)
    late = completed["dropped_frames"].dropna() if "dropped_frames" in completed else []
    result.keep(
        sessions=[session.folder.name for session in participant.sessions],
        aborted=", ".join(f"{count} {outcome}" for outcome, count in aborted.most_common()),
        late_frames=f"{np.count_nonzero(late)}" if len(late) else "unmeasured",
        log=[line for session in participant.sessions for line in _log_entries(session)],
        warnings=participant.warnings(),
    )
    if frozen := Counter(participant.dropped.values())[DISPLAY_FAULT]:
        result.measure("trials_display_fault", "all", frozen, "trials")
    result.measure("trials_total", "all", len(completed), "trials")
    result.measure("trials_aborted", "all", aborted.total(), "trials")
    if participant.ruled_out:
        result.measure("trials_ruled_out", "all", participant.ruled_out, "trials")
    with suppress(Unavailable):
        _measure_gaze(participant, result)
    return result


def count_trials(participant: Participant[Any]) -> StepResult:
    """Without EEG, a trial is lost only to the display or to the settings."""
    result = count_attempts(participant)
    result.measure("trials_kept", "all", len(participant.trials), "trials")
    return result


def count_losses(participant: Participant[Any]) -> StepResult:
    """Also count the trials and channels that the cleaning of the EEG loses."""
    result = count_attempts(participant)
    without = [n for n, session in enumerate(participant.sessions) if not session.info.record_eeg]
    if count := participant.completed["session"].isin(without).sum():
        result.notes.append(f"{count} trials were run without EEG, and count only for behaviour.")
    try:
        _count_epochs(participant, participant.clean, result)
    except Unavailable as reason:
        result.measure("trials_kept", "all", 0, "trials")
        if any(session.info.record_eeg for session in participant.sessions):
            result.keep(too_few=f"No EEG could be analysed. {reason}")
        else:
            result.notes.append(f"No EEG could be analysed. {reason}")
    with suppress(Unavailable):
        result.keep(flags=list(participant.exclusion_reasons()))
    return result


def _count_epochs(participant: Participant[Any], epochs: TrialEeg, result: StepResult) -> None:
    result.measure("trials_kept", "all", len(epochs), "trials")
    rows = sorted(epochs.lost)
    lost = participant.completed.loc[rows]
    costs = Counter(label for labels in epochs.bad_in_trial.values() for label in labels)
    keep_cleaning(participant, epochs, result)
    result.keep(
        channels=epochs.channels,
        channel_cost=[100 * costs[name] / len(participant.completed) for name in epochs.channels],
        lost_session=[participant.sessions[index].folder.name for index in lost["session"]],
        lost_attempt=lost["attempt"].to_numpy(int),
        lost_reason=[epochs.lost[row] for row in rows],
        lost_channels=[" ".join(epochs.bad_in_trial.get(row, ())) for row in rows],
    )
    try:
        epochs.require(participant.settings.min_trials)
    except Unavailable as reason:
        result.keep(too_few=str(reason))


def _measure_gaze(participant: Participant[Any], result: StepResult) -> None:
    trials = participant.trials_with("onset")
    lengths_s = trials["duration"].dropna() if "duration" in trials else []
    gaze = participant.gaze(trials, (0, float(np.median(lengths_s)) if len(lengths_s) else 0.5))
    seen = gaze[np.isfinite(gaze[:, 0])]
    if len(seen) > 1:
        spread = float(np.sqrt(seen.var(axis=0, ddof=1).sum()))
        result.measure("gaze_spread_deg", "all", spread, "deg")
        untracked = f" ({len(gaze) - len(seen)} trials untracked)" if len(seen) < len(gaze) else ""
        result.keep(gaze=f"{spread:.2f}°{untracked}")


def _unmatched_settings(participant: Participant[Any], session: Session) -> Iterator[str]:
    """A note for each entry of `drop_trials` or `bad_channels` that matches nothing."""
    settings = participant.settings
    attempts = {attempt for one in participant.sessions for attempt in one.trials["attempt"]}
    for attempt in participant.listed(settings.drop_trials, session):
        if int(attempt) not in attempts:
            yield f"drop_trials lists attempt {attempt}, which does not exist."
    for name in participant.listed(settings.bad_channels, session):
        if session.eeg_spec and not {name, standard_label(name)} & set(session.layout.labels):
            yield f"bad_channels lists {name}, which the recording does not have."


def _log_entries(session: Session) -> Iterator[str]:
    """A line for the gaps in the EEG, for faults of timing or focus, and for each alarm or note."""
    name = session.folder.name
    history = history_of(session.info)
    if history.epochs_dropped:
        yield f"{name}: {history.epochs_dropped} epoch(s) had been dropped before the import"
    if session.eeg_spec and not history.epoch_s and (gaps := session.gaps):
        yield f"{name}: {len(gaps)} gap(s) in the EEG, {sum(gap[1] for gap in gaps):.1f} s in all"
    if "triggered" in session.completed and (missed := (~session.completed["triggered"]).sum()):
        yield f"{name}: {missed} trial(s) timed by LSL, without a trigger pulse"
    if "focus_lost" in session.completed and (lost := (session.completed["focus_lost"] == 1).sum()):
        yield f"{name}: {lost} trial(s) in which another window had the keys; they are kept"
    for marker in session.markers:
        when = f"{name}, {marker.time:.0f} s" if np.isfinite(marker.time) else name
        if marker.event == Event.NOTE:
            yield f"{when}, note: {marker.fields.get('text', '')}"
        elif marker.event == Event.PRACTICE:
            yield f"{when}, practice: {marker.fields.get('message', '')}"
        elif marker.fields.get("kind") == PRACTICE_ALARM:
            continue  # its verdict says the same
        elif marker.event == Event.ALARM and marker.fields.get("active", True):
            yield f"{when}, alarm: {marker.fields.get('message', '')}"


def report_losses(group: Group[Any], section: Section, has_eeg: bool = True) -> None:
    """Report a row of counts for each participant, and then the details."""
    found, exclude = group.results, group.settings.exclude
    header = ["Participant", "Sessions", "Aborted and repeated", "Completed", "Kept"]
    header += ["With dropped frames", "Gaze spread", "Bad channels"]
    rows: list[tuple[object, ...]] = [
        (
            f"{name} (excluded)" if name in exclude else name,
            len(one.arrays["sessions"]),
            _text(one, "aborted") or "none",
            *_counts(one),
            _text(one, "late_frames"),
            _text(one, "gaze") or "no gaze",
            _text(one, "bad") or "none",
        )
        for name, one in found.items()
    ]
    caption = "Trials. Gaze spread is the standard distance of the trials' mean positions."
    if not has_eeg:  # leave out the columns of the devices that were not used
        count = len(header) - (1 if group.has("gaze") else 2)
        header, rows = header[:count], [row[:count] for row in rows]
        caption = caption if group.has("gaze") else ""
    section.table(caption, header, rows)
    for name, one in found.items():
        counts = name not in exclude
        if ruled_out := one.value("trials_ruled_out", "all"):
            section.text(
                f"{name} has {ruled_out:.0f} further trial(s) that the imported files mark as "
                "rejected. They are left out of every analysis."
            )
        if frozen := one.value("trials_display_fault", "all"):
            text = (
                f"{frozen:.0f} completed trial(s) {DISPLAY_FAULT} are left out of every analysis, "
                "because the display froze or could not keep up."
            )
            section.caution(text, "display_fault" * counts, name)
        if "too_few" in one.arrays:
            section.caution(_text(one, "too_few"), "too_few_trials" * counts, name)
    if group.has("flags"):
        _report_exclusions(group, section)
    _report_warnings(group, section)
    if group.has("lost_reason"):
        _report_rejections(group, section)
    if has_eeg:
        report_cleaning(group, section)
    log = [(name, line) for name, one in found.items() for line in one.arrays["log"]]
    caption = "Dropouts, alarms and notes" if has_eeg else "Alarms and notes"
    section.table(caption, ("Participant", "Entry"), log, folded=len(log) > 8)


def _report_warnings(group: Group[Any], section: Section) -> None:
    """Report each warning once. Those that differ only in their numbers are folded below it."""
    alike: dict[str, list[tuple[str, list[str]]]] = {}
    for warning, names in group.texts("warnings").items():
        alike.setdefault(re.sub(r"[\d.]+", "", warning), []).append((warning, names))
    for (text, first), *others in alike.values():
        names = list(dict.fromkeys([*first, *(who for _, whom in others for who in whom)]))
        code = "" if set(names) <= set(group.settings.exclude) else "session_warning"
        text += " Other sessions have the same warning, with other numbers." * bool(others)
        if len(names) == len(group):
            section.caution(text, code)
        elif len(names) == 1:
            section.caution(text, code, names[0])
        else:
            section.caution(f"{', '.join(names)}: {text}", code)
        rows = [(f"{', '.join(whom)}: {other}",) for other, whom in others]
        section.table("The same warning of other sessions", ("Warning",), rows, folded=True)


def _report_exclusions(group: Group[Any], section: Section) -> None:
    rules, exclude = group.texts("flags"), group.settings.exclude
    rows = [(", ".join(names), rule) for rule, names in rules.items()]
    section.table("Whom the paper's rules would exclude", ("Participants", "Reason"), rows)
    flagged = sorted({name for names in rules.values() for name in names} - {*exclude})
    if not rules:
        section.text("Nobody breaks one of the paper's rules for excluding participants.")
    elif flagged:
        leave = sorted({*exclude, *flagged})
        example = next(rule for rule, names in rules.items() if flagged[0] in names)
        how = f" To leave them out: --set exclude={','.join(leave)}" * (len(leave) < len(group))
        why = f". For example, {flagged[0]} {example}" if flagged[1:] else f", who {example}"
        section.caution(
            f"The paper's rules would exclude {listed(flagged)}{why}. Nobody is excluded "
            f"automatically.{how}",
            "exclusion_rule",
        )


def _text(result: StepResult, name: str) -> str:
    return str(result.arrays.get(name, ""))


def _counts(result: StepResult) -> tuple[int, str]:
    total, kept = (int(result.value(name, "all") or 0) for name in ("trials_total", "trials_kept"))
    return total, f"{kept}\N{NO-BREAK SPACE}({kept / total:.0%})" if total else "0"


def _report_rejections(group: Group[Any], section: Section) -> None:
    found = {name: one for name, one in group.results.items() if "lost_reason" in one.arrays}
    lost = {name: Counter(one.arrays["lost_reason"].tolist()) for name, one in found.items()}
    reasons = [reason for reason, _ in sum(lost.values(), Counter()).most_common()]
    if not reasons:
        section.text("No completed trial was rejected.")
        return
    costs = group.by_channel("channel_cost").mean()
    size_in = (9.0, max(2.8, 1.2 + 0.19 * len(found)))
    caption = "Trials kept and lost, and the share of trials for which each channel was at fault."

    @section.figure("losses", caption if costs.any() else "Trials kept and lost.", size_in)
    def _(figure: Figure) -> None:
        grid = figure.add_gridspec(1, 3)
        axes = figure.add_subplot(grid[:2] if costs.any() else grid[:])
        ends = np.array([one.value("trials_kept", "all") for one in found.values()], float)
        axes.barh(list(found), ends, 0.7, color=style.BLUE, label="kept")
        for index, reason in enumerate(reasons):
            counts = [mine[reason] for mine in lost.values()]
            colour = (*style.COLOURS[1:], style.GREY)[index % len(style.COLOURS)]
            axes.barh(list(found), counts, 0.7, left=ends, color=colour, label=reason)
            ends = ends + counts
        margin = 0.6 + max(3 - len(found), 0) / 2
        axes.set(xlabel="Trials", ylim=(len(found) - 1 + margin, -margin))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        if costs.any():
            style.topography(figure.add_subplot(grid[2]), costs.to_dict(), "% of trials")

    worst, trials = [], []
    for name, one in found.items():
        keys = ("lost_session", "lost_attempt", "lost_reason", "lost_channels")
        columns = [one.arrays[key] for key in keys]
        trials += [(name, *row) for row in zip(*columns, strict=True)]
        by_channel = Counter(label for labels in columns[-1] for label in labels.split())
        summary = ", ".join(f"{count} {reason}" for reason, count in lost[name].most_common())
        channels = ", ".join(f"{label} {count}" for label, count in by_channel.most_common(6))
        worst += [(name, summary, channels or None)] if summary else []
    header = ("Participant", "Lost", "Channels that cost most trials")
    section.table("Why trials were lost", header, worst, folded=len(worst) > 8)
    header_trials = ("Participant", "Session", "Attempt", "Reason", "Channels")
    section.table("Every lost trial", header_trials, trials, folded=True)


QUALITY = Step(
    "quality", "Data quality", count_losses, report_losses, include_excluded=True, splits=False
)
TRIALS = replace(
    QUALITY, title="Trials", measure=count_trials, report=partial(report_losses, has_eeg=False)
)
"""What stands in its place for sessions without EEG."""
