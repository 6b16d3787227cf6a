"""`sidelong.simulate`: whole sessions of simulated participants."""

from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed

from sidelong.experiment.languages import Words
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.files import require_new
from sidelong.session.storage.folder import TRIALS_FILE
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome, read_trials


def simulate(
    protocol: str | Path | Design,
    out: str | Path,
    *,
    participants: int = 1,
    blocks: int | None = None,
    seed: int | None = None,
    null: bool = False,
    rig: str | Path = "simulated",
    overrides: Sequence[str] = (),
    jobs: int = 1,
    progress: bool = False,
) -> list[Session]:
    """Simulate whole sessions, much faster than real time, as `sidelong simulate` does.

    The real task runs on simulated devices, with a simulated participant. Results on such sessions
    are evidence about a design and about the code, never about people.

    Parameters
    ----------
    protocol : str, Path or Design
        A built-in protocol's name, a protocol file, or a design to show with the `flicker` task.
    out : str or Path
        A new folder. The sessions are written to `sub-01`, `sub-02`, ... in it.
    participants : int
        How many people to simulate.
    blocks : int, optional
        The number of main blocks, in place of the protocol's.
    seed : int, optional
        Each seed gives another group of people. The default is the rig's `simulation.seed`, 1.
    null : bool
        Whether to remove every effect of attention on the EEG.
    rig : str or Path
        A rig file, whose screen and cap are then simulated, or "simulated" for the default rig.
    overrides : sequence of str
        Settings of the protocol or the rig as "key=value", like `--set`.
    jobs : int
        How many participants to simulate at once. The sessions do not depend on it.
    progress : bool
        Whether to print a line as each session is finished.

    Returns
    -------
    list of Session
        One for each participant.

    Examples
    --------
    >>> import sidelong
    >>> (session,) = sidelong.simulate("flicker", "pilot", overrides=["max_trials=4"])
    >>> session.completed["target"].isin(["left", "right"]).tolist()
    [True, True, True, True]
    """
    if participants < 1 or jobs < 1:
        raise InputError(f"participants and jobs must be 1 or more, not {participants} and {jobs}.")
    options = {"blocks": blocks, "simulation.seed": seed, "simulation.null": null or None}
    pairs = [overrides] if isinstance(overrides, str) else [*overrides]
    pairs += [f"{key}={value}".lower() for key, value in options.items() if value is not None]
    settings = resolve(protocol, rig, pairs)
    require_new(Path(out))
    for warning in Words(settings[0]).warnings() if progress else ():
        print(f"WARNING: {warning}")
    folders = {number: Path(out) / f"sub-{number:02d}" for number in range(1, participants + 1)}
    finished = Parallel(min(jobs, participants), return_as="generator")(
        delayed(simulate_session)(*seeded(*settings, number), f"{number:02d}", folder)
        for number, folder in folders.items()
    )
    for _, folder in zip(finished, folders.values(), strict=True):
        if progress:
            print(_count_trials(folder))
    return [Session(folder) for folder in folders.values()]


def _count_trials(folder: Path) -> str:
    attempts = read_trials(folder / TRIALS_FILE).drop_duplicates("attempt")
    done = int((attempts["outcome"] == Outcome.COMPLETED).sum())
    return f"{folder}: {done} simulated trials, {len(attempts) - done} aborted"
