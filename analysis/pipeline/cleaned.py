"""Data that a lab has cleaned: telling them from sessions, and the settings that leave them be."""

from collections.abc import Iterable, Mapping
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.config.settings import Tree, parse_overrides, setting_names
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import INFO_FILE, SessionInfo
from sidelong.session.storage.history import history_of
from sidelong.session.storage.reader import Session, SessionLike

if TYPE_CHECKING:
    import mne

_One: TypeAlias = "SessionLike | mne.BaseEpochs"
SessionsOrEpochs: TypeAlias = "_One | Iterable[_One] | Mapping[Any, _One | Iterable[_One]]"

_ENDINGS = (".fif", ".fif.gz", ".set")
_IN_A_FOLDER = ("*[-_]epo.fif", "*[-_]epo.fif.gz", "*.set")
_NO_CLEANING = {
    "preprocessing.high_pass_hz": 0,
    "preprocessing.low_pass_hz": 0,
    "preprocessing.reference": "recorded",
    "preprocessing.peak_to_peak_uv": 0,
    "outlier_factor": 0,
    "rejection.eog_uv": 0,
    "rejection.gaze_deg": 0,
    "rejection.saccade_deg": 0,
}
"""Each analysis takes those of these settings that it has."""


def sessions_and_epochs(given: Any) -> tuple[list[SessionLike], list[tuple[str, Any]]]:
    """Sort what `analyze` was given. Epochs or their file come with a participant, or with ""."""
    sessions: list[SessionLike] = []
    epochs: dict[object, tuple[str, Any]] = {}
    for name, several in given.items() if isinstance(given, Mapping) else [("", given)]:
        for one in _each(several):
            if not (found := _epochs_in(one)):
                sessions.append(one)
            for source in found:
                key = source.resolve() if isinstance(source, Path) else id(source)
                epochs.setdefault((name, key), (str(name), source))
    if sessions and (epochs or isinstance(given, Mapping)):
        raise InputError(
            f"{Path(sessions[0])} is not a file of epochs (-epo.fif or .set). Give either epochs, "
            "or a list of session folders."
        )
    return sessions, list(epochs.values())


def _each(given: Any) -> list[Any]:
    is_one = isinstance(given, SessionLike) or hasattr(given, "ch_names")
    return list(given) if isinstance(given, Iterable) and not is_one else [given]


def _epochs_in(given: Any) -> list[Any]:
    """The epochs or files of epochs that an object, path or pattern stands for."""
    if not isinstance(given, SessionLike):
        import mne

        if isinstance(given, mne.BaseEpochs):
            return [given]
        raise InputError(
            f"Expected sessions or MNE's Epochs, not {type(given).__name__}. `import_recording` "
            "makes a session of a Raw."
        )
    path = Path(given)
    if path.is_dir():
        holds_sessions = (path / INFO_FILE).exists() or any(path.glob(f"*/{INFO_FILE}"))
        return (
            [] if holds_sessions else sorted(one for end in _IN_A_FOLDER for one in path.glob(end))
        )
    paths = [path] if path.exists() else sorted(map(Path, glob(str(path)))) or [path]  # noqa: PTH207
    return [one for one in paths if one.name.lower().endswith(_ENDINGS) and not one.is_dir()]


def cleaned_defaults(kind: type[AnalysisSettings], infos: Mapping[Path, SessionInfo]) -> Tree:
    """The settings that leave cleaned sessions as they are. For other sessions there are none."""
    examples = {history_of(info).cleaned: folder for folder, info in infos.items()}
    if len(examples) > 1:
        raise InputError(
            f"{examples[True]} was imported as cleaned, and {examples[False]} was not, so no "
            "settings suit both. Analyse them separately, or import them alike."
        )
    if True not in examples:
        return {}
    rate_hz = min(Session(folder).layout.sampling_hz for folder in infos)
    values, known = _NO_CLEANING | {"preprocessing.sampling_hz": rate_hz}, setting_names(kind)
    pairs = [f"{name}={value}" for name, value in values.items() if name in known]
    return parse_overrides(pairs, analysis=kind)["analysis"]
