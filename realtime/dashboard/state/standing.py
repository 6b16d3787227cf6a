"""What the dashboard knows of the decoder's standing, and of the present trial of free choice."""

from collections.abc import Sequence

from sidelong.session import messages
from sidelong.session.messages import CalibrationState, FreeScore, Message, Standing


class StandingState:
    """The decoder keeps the score, so one `Standing` tells a late monitor all of it."""

    def __init__(self) -> None:
        self.latest: Standing | None = None
        """None until the decoder has sent one."""
        self.result: FreeScore | None = None
        """How the last trial of free choice came out, until the next stimulus appears."""
        self.last_ended = -1
        """The latest attempt that is over, with its answer."""
        self._begun = self._shown = -1

    @property
    def doubt(self) -> str | None:
        """Why the decoder is not reliable, as in `Standing`, or None."""
        return self.latest.doubt if self.latest else None

    @property
    def calibration(self) -> CalibrationState | None:
        return self.latest.calibration if self.latest else None

    @property
    def in_free_choice(self) -> bool:
        return self.latest is not None and self.latest.free is not None

    @property
    def free(self) -> Sequence[bool]:
        """Whether each trial of free choice was decoded right."""
        return (self.latest and self.latest.free) or ()

    @property
    def awaits_answer(self) -> bool:
        """Whether a free trial was shown to its end, and the choice has not been named yet."""
        return self.in_free_choice and self._shown > self.last_ended

    @property
    def state(self) -> object:
        """A value that changes whenever what is drawn of this does."""
        return self.latest, self.result

    def add(self, message: Message | None) -> None:
        match message:
            case Standing():
                self.latest = message
            case FreeScore() if message.attempt >= self._begun:
                self.result = message
            case messages.StimulusOn(attempt=attempt):
                self._begun, self.result = attempt, None
            case messages.StimulusOff(attempt=attempt, completed=True):
                self._shown = attempt
            case messages.Trial(attempt=attempt):
                self.last_ended = attempt
