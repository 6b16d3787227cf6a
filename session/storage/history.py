"""What had been done to a recording before it was imported, as far as that is known."""

from pydantic import BaseModel, ConfigDict

from sidelong.session.storage.folder import SessionInfo


class History(BaseModel):
    """What a file or its user said. A default means that nothing was said, not that nothing was
    done: MNE's files, for one, keep no record of ICA or interpolation."""

    model_config = ConfigDict(frozen=True)

    cleaned: bool = False
    """Whether the user gave the data as ready for analysis."""
    high_pass_hz: float = 0.0
    low_pass_hz: float = 0.0
    filtered: bool = False
    """Whether there was a filter whose cut-offs are not known."""
    rereferenced: bool = False
    components_removed: bool = False
    interpolated: bool = False
    epoch_s: tuple[float, float] | None = None
    """For a file of epochs: the times of each one's first and last sample."""
    baseline_s: tuple[float, float] | None = None
    epochs_dropped: int = 0


def history_of(info: SessionInfo) -> History:
    """Return a session's history. That of a session which Sidelong recorded is empty."""
    return History.model_validate(info.source.get("history", {}))
