"""`sidelong.run` and `sidelong.listen`: live sessions."""

import multiprocessing
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sidelong.experiment.catalogue import task_class
from sidelong.experiment.counterbalancing import (
    counterbalanced,
    describe_counterbalancing,
    doubt_about,
)
from sidelong.experiment.languages import Words
from sidelong.experiment.live import fetch_missing, run_task
from sidelong.experiment.setup import describe, require_showable, resolve, trials_left
from sidelong.hardware.display.desktop import screen_problem
from sidelong.library.conclusion import conclude
from sidelong.library.questions import acknowledge_flicker, confirm_training
from sidelong.realtime import listening
from sidelong.realtime.live import RunPlan
from sidelong.realtime.resume import ignored_settings_message, resumed_info
from sidelong.realtime.training import check_training_sessions, other_participants_warning
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.files import require_new
from sidelong.session.storage.folder import (
    SessionInfo,
    files_on_host,
    read_info,
)
from sidelong.session.storage.reader import Session, SessionLike, read_later_warnings
from sidelong.session.study.layout import session_folders


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `run` that are no part of the protocol or the rig."""

    resume: bool = False
    train: Sequence[Path] = ()
    headless: bool = False
    yes: bool = False
    in_study: bool = False
    """In a study, training on another participant's data is refused unless it is confirmed."""


def run(
    protocol: str | Path | Design,
    out: str | Path,
    *,
    rig: str | Path,
    participant: str,
    resume: bool = False,
    train: SessionLike | Sequence[SessionLike] = (),
    headless: bool = False,
    yes: bool = False,
    overrides: Sequence[str] = (),
) -> Session:
    """Check the rig, show the task, record, and decode live, as `sidelong run` does.

    It starts other processes, so in a script call it under `if __name__ == "__main__":`. Ctrl-C
    ends the run with everything saved, and then raises `KeyboardInterrupt`.

    Parameters
    ----------
    protocol : str, Path or Design
        A built-in protocol's name, a protocol file, or a design to show with the `flicker` task.
    out : str or Path
        The session's folder. It must be new, unless `resume` is true.
    rig : str or Path
        A rig file, or "simulated" for a rig and a participant that need no devices.
    participant : str
        The participant's id.
    resume : bool
        Whether to continue the session in `out` from its next trial.
    train : Session, folder or sequence of them
        Earlier sessions that the decoder learns from before the first trial.
    headless : bool
        Whether to leave out the dashboard, and the preview of a simulated display.
    yes : bool
        Whether the seizure warning is acknowledged, and training on another participant's data
        confirmed. If not, a real display waits for an answer, and a terminal asks about the data.
    overrides : sequence of str
        Settings of the protocol or the rig as "key=value", like `--set`.

    Returns
    -------
    Session
        What was recorded. Its `finished` is false if the operator stopped before the end.

    Examples
    --------
    >>> import sidelong
    >>> session = sidelong.run(
    ...     "flicker", "live", rig="simulated", participant="01", headless=True,
    ...     overrides=["max_trials=1", "instructions=false", "busy_computer=true"],
    ... )
    >>> session.finished, len(session.completed)
    (True, 1)
    """
    _require_main("run")
    settings, equipment = resolve(protocol, rig, overrides, resume=resume)
    options = RunOptions(resume, _folders(train), headless, yes)
    return run_session(settings, equipment, participant, Path(out), options)


def run_session(
    protocol: ProtocolSettings, rig: RigSettings, participant: str, out: Path, options: RunOptions
) -> Session:
    """Do the work of `run`, with a protocol and a rig that `resolve` has returned."""
    if options.train and not protocol.record_eeg:
        raise InputError(
            "--train teaches the decoder, which needs EEG, and this session records none. Leave "
            "out --train, or use a rig with EEG."
        )
    trained = bool(options.train or (options.resume and read_info(out).train))
    protocol = task_class(protocol.task).with_training(protocol, trained)
    info = _new_info(protocol, rig, participant, options.train)
    if options.resume:
        session = Session(out)
        info, ignored = resumed_info(session.info, info, session.bad_channels)
        if files_on_host(out) and (session.finished or not trials_left(info, out)):
            print(f"All trials of {out} are done. Only the EyeLink's file is missing.")
            print(fetch_missing(info, out))
            return session
        if session.finished:
            print(f"The session in {out} is already finished.")
            return session
        require_showable(info)
        if ignored:
            print(ignored_settings_message(ignored))
    else:
        require_new(out, "Choose a new folder, or continue a session with --resume.")
    training = _folders(info.train)
    check_training_sessions(training, info.design)
    if not options.resume:
        for warning in Words(protocol).warnings():
            print(f"WARNING: {warning}")
        confirm_training(training, participant, options.yes, options.in_study)
        if values := counterbalanced(protocol, info.protocol):
            doubt = doubt_about(participant, values)
            said = f"Counterbalancing of {participant}: {describe_counterbalancing(values)}."
            print(f"WARNING: {doubt}" if doubt else said)

    if rig.display.kind == "simulated":
        print("The display is simulated: no flicker.")
    else:
        acknowledge_flicker(options.yes)
    plan = RunPlan(info, out, options.resume, training, windows=opens_windows(options.headless))
    return conclude(run_task(plan), out)


def _new_info(
    protocol: ProtocolSettings, rig: RigSettings, participant: str, train: Sequence[Path]
) -> SessionInfo:
    """Return a new session's info, with its training sessions and what is doubtful about it."""
    info = describe(protocol, rig, participant)
    doubts = (
        other_participants_warning(train, participant),
        doubt_about(participant, counterbalanced(protocol, info.protocol)),
    )
    warnings = (*info.warnings, *filter(None, doubts))
    folders = [str(folder.resolve()) for folder in train]
    return info.model_copy(update={"train": folders, "warnings": warnings})


def listen(
    design: str | Path | Design,
    out: str | Path,
    *,
    participant: str,
    eeg: str = "",
    rig: str | Path | None = None,
    train: SessionLike | Sequence[SessionLike] = (),
    trials: int | None = None,
    resume: bool = False,
    headless: bool = False,
    yes: bool = False,
    overrides: Sequence[str] = (),
) -> Session:
    """Record, decode and show a session that another program presents, as `sidelong listen` does.

    It starts other processes, so in a script call it under `if __name__ == "__main__":`. Ctrl-C
    ends the run with everything saved, and then raises `KeyboardInterrupt`.

    Parameters
    ----------
    design : str, Path or Design
        The stimuli that the program shows, and under `markers` how its markers describe a trial.
    out : str or Path
        The session's folder. It must be new, unless `resume` is true.
    participant : str
        The participant's id.
    eeg : str
        The name of the EEG's LSL stream, if there are several.
    rig : str or Path, optional
        A rig file, of which the tables `[eeg]` and `[network]` are read.
    train : Session, folder or sequence of them
        Earlier sessions that the decoder learns from before the first trial.
    trials : int, optional
        End when the session has this many trials. Otherwise it ends at the design's `end` marker,
        or when the operator stops it.
    resume : bool
        Whether to add to the session in `out`.
    headless : bool
        Whether to leave out the dashboard.
    yes : bool
        Whether training on another participant's data is confirmed. If not, a terminal asks.
    overrides : sequence of str
        Settings of the design or the rig as "key=value", like `--set`.

    Returns
    -------
    Session
        What was recorded.

    Examples
    --------
    With an amplifier and a stimulus script that publish on LSL:

    >>> import sidelong
    >>> design = sidelong.Design(
    ...     stimuli={"slow": {"hz": 13}, "fast": {"hz": 21}},
    ...     markers={"stream": "MyTask", "start": "^go$", "stop": "^stop$", "target": "^was/(.+)"},
    ... )
    >>> session = sidelong.listen(design, "heard", participant="01", trials=2, headless=True)
    >>> session.completed["target"].tolist()
    ['slow', 'fast']
    """
    _require_main("listen")
    out = Path(out)
    if not resume:
        confirm_training(_folders(train), participant, yes)
    earlier = len(read_later_warnings(out))
    ending = listening.listen(
        design,
        participant,
        out,
        eeg=eeg,
        rig=rig,
        train=_folders(train),
        trials=trials,
        resume=resume,
        headless=not opens_windows(headless),
        overrides=overrides,
    )
    for warning in read_later_warnings(out)[earlier:]:
        print(f"Warning: {warning}")
    return conclude(ending, out)


def opens_windows(headless: bool) -> bool:
    """Whether to open windows. If they are wanted and there is no screen, this prints why."""
    if not headless and (problem := screen_problem()):
        print(f"No window opens: {problem}. The estimates are shown in this terminal.")
        return False
    return not headless


def _require_main(name: str) -> None:
    """Each process that a session starts imports the user's script, and must not start another."""
    if (
        multiprocessing.current_process().name != "MainProcess"
        and multiprocessing.parent_process() is None  # it is set once the script is imported
    ):
        raise InputError(f'In a script, call sidelong.{name} under `if __name__ == "__main__":`.')
    if threading.current_thread() is not threading.main_thread():
        raise InputError(f"Call sidelong.{name} from the main thread, so that Ctrl-C can end it.")


def _folders(sessions: SessionLike | Sequence[SessionLike]) -> list[Path]:
    return session_folders([sessions] if isinstance(sessions, SessionLike) else sessions)
