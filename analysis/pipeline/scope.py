"""What an analysis can be about, given its sessions, and what its reader must be told of that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sidelong.analysis.report.section import Caution
from sidelong.session.storage.folder import TRIALS_FILE, SessionInfo
from sidelong.session.storage.trials import (
    UNANALYSED_PHASES,
    Outcome,
    in_analysed_phase,
    read_trials,
)

_MAIN = ""
_ALL_SIMULATED = (
    "Simulated data. These results are evidence about the software, never about people."
)
_REHEARSAL = (
    "This is a rehearsal. The task was only tried, on a screen whose sizes, colours and timing "
    "nobody checked. These results are no data of a study."
)


@dataclass(frozen=True)
class Scope:
    """Whether there is EEG to analyse, in which phase, and of what kind of sessions."""

    has_eeg: bool = True
    phase: str = _MAIN
    """The phase that stands in for the main one, such as `practice`, if no session has that."""
    rehearsal: bool = False
    simulated: Sequence[str] = ()
    """The participants who have a simulated session."""
    all_simulated: bool = False

    @classmethod
    def of(cls, infos: Mapping[Path, SessionInfo]) -> "Scope":
        """Find the scope of these sessions from their trial tables."""
        phases = {folder: _completed_phases(folder) for folder in infos}
        found = set[str]().union(*phases.values())
        # Without any completed trial, each step says for itself that there is none.
        with_main = [folder for folder in infos if _MAIN in phases[folder] or not found]
        stand_ins = [] if with_main else [name for name in UNANALYSED_PHASES if name in found]
        return cls(
            has_eeg=any(infos[folder].record_eeg for folder in with_main),
            phase=stand_ins[-1] if stand_ins else _MAIN,
            rehearsal=any(info.rehearsal for info in infos.values()),
            simulated=sorted({info.participant for info in infos.values() if info.simulated}),
            all_simulated=all(info.simulated for info in infos.values()),
        )

    @property
    def label(self) -> str:
        """The words that go into every figure, since a figure may be copied elsewhere."""
        words = ("Simulated data" * bool(self.simulated), "Rehearsal" * self.rehearsal)
        return " · ".join(filter(None, (*words, self.phase.capitalize())))

    @property
    def cautions(self) -> list[Caution]:
        """The cautions that concern every number of the analysis."""
        texts = {}
        if self.rehearsal:
            texts["rehearsal"] = _REHEARSAL
        if self.phase:
            texts["no_main_phase"] = (
                f"No session has a trial of the main phase, so every result is of the phase "
                f"'{self.phase}'. Beside a session with a main phase, these trials would not count."
            )
        if self.all_simulated:
            texts["simulated_data"] = _ALL_SIMULATED
        elif self.simulated:
            names = ", ".join(self.simulated)
            texts["simulated_data"] = f"Simulated data ({names}) are mixed with recorded data here."
        return [Caution(None, code, text) for code, text in texts.items()]


def _completed_phases(folder: Path) -> set[str]:
    """The phases of a session's completed trials, with `_MAIN` for any that is analysed."""
    try:
        table = read_trials(folder / TRIALS_FILE)
    except Exception:  # whatever a damaged table raises, the analysis meets again and reports
        return set()
    table = table[table["outcome"] == Outcome.COMPLETED]
    analysed = in_analysed_phase(table)
    others = set(table[~analysed].get("phase", ()))
    return others | {_MAIN} if analysed.any() else others
