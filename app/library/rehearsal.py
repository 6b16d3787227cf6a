"""`sidelong run --rehearse`: a task as the participant sees it, on any screen, with no devices."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from sidelong.experiment.languages import Words
from sidelong.experiment.rehearsal import play_rehearsal, resolve_rehearsal
from sidelong.experiment.setup import for_participant
from sidelong.hardware.display.desktop import screen_problem
from sidelong.library.questions import acknowledge_flicker
from sidelong.realtime.processes import terminated_as_interrupted
from sidelong.session.design import Design
from sidelong.session.errors import DeviceError, InputError
from sidelong.session.files import require_new, unused_path
from sidelong.session.storage.folder import INFO_FILE
from sidelong.session.storage.reader import Session


def rehearse(
    protocol: str | Path | Design,
    out: str | Path | None = None,
    *,
    rig: str | Path | None = None,
    participant: str = "rehearsal",
    practice: bool = False,
    yes: bool = False,
    overrides: Sequence[str] = (),
) -> Session:
    """Play a task in a window, with the keyboard alone, as `sidelong run --rehearse` does.

    The picture is scaled to the screen, and the flicker is adapted to it. Escape ends the
    rehearsal. Ctrl-C does too, and then raises `KeyboardInterrupt`.

    Parameters
    ----------
    protocol : str, Path or Design
        A built-in protocol's name, a protocol file, or a design to show with the `flicker` task.
    out : str or Path, optional
        A new folder for what is stored. By default it is ``rehearsal-DATE-TIME``.
    rig : str or Path, optional
        A rig file, whose display the window shows a picture of. None of its devices is opened.
    participant : str
        The id to store, which also decides the counterbalancing.
    practice : bool
        Whether to play only the protocol's practice.
    yes : bool
        Whether the seizure warning is acknowledged. If not, the terminal waits for an answer.
    overrides : sequence of str
        Settings of the protocol or the display as "key=value", like `--set`.

    Returns
    -------
    Session
        The trials and answers. Its ``info.rehearsal`` is true, and it cannot be resumed.
    """
    settings, equipment, changes = resolve_rehearsal(protocol, rig, overrides, practice)
    settings = for_participant(settings, participant)
    dated = f"rehearsal-{datetime.now().astimezone():%Y%m%d-%H%M%S}"
    folder = unused_path(Path(), dated) if out is None else Path(out)
    require_new(folder)
    if problem := screen_problem():
        raise DeviceError(f"A rehearsal needs a window, but {problem}. Run it on a desktop.")
    for warning in Words(settings).warnings():
        print(f"WARNING: {warning}")
    acknowledge_flicker(yes)
    try:
        with terminated_as_interrupted():
            play_rehearsal(settings, equipment, participant, folder, changes)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from error
    finally:
        if (folder / INFO_FILE).is_file():
            print(f"The rehearsal is in {folder}")
    return Session(folder)
