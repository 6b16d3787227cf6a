"""What the terminal says at the end of a live run."""

from pathlib import Path

from sidelong.realtime.live import RunResult
from sidelong.realtime.reporting import append_to_log
from sidelong.session.scores import Scoreboard, standing_lines
from sidelong.session.storage.folder import INFO_FILE, LOG_FILE, files_on_host, unfetched_message
from sidelong.session.storage.reader import Session


def conclude(ending: RunResult, folder: Path) -> Session:
    """Print how a run went, and open its session. After Ctrl-C, raise `KeyboardInterrupt`."""
    if ending.state == "interrupted" and not (folder / INFO_FILE).exists():
        raise KeyboardInterrupt
    session = Session(folder)
    if session.info.record_eeg:
        _print_scores(ending, session)
    state = "" if ending.state == "finished" else f" ({ending.state} before its end)"
    print(f"The session is in {folder}{state}")
    if names := files_on_host(folder):
        append_to_log(folder / LOG_FILE, unfetched_message(names))
        print(f"WARNING: {unfetched_message(names)}")
    if ending.state == "interrupted":
        raise KeyboardInterrupt
    return session


def _print_scores(ending: RunResult, session: Session) -> None:
    info = session.info
    standing = Scoreboard.of(session.markers, info.decoder_settings, session.design).standing
    if ending.scored:
        whose = " on the simulated participant" if info.simulated else ""
        print(
            f"Decoder accuracy{whose}: {ending.correct / ending.scored:.0%} ({ending.correct} of "
            f"{ending.scored} trials, each decoded before its label was known)."
        )
    elif not standing.free:
        print("The decoder scored no trial, so there is no accuracy to give.")
    for name, text in standing_lines(standing):
        print(f"{name}{' (simulated)' * info.simulated}: {text}")
