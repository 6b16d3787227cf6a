"""The participant's screen as a PsychoPy window. Importing it is slow and needs a screen."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyglet
from psychopy import core, logging, visual

from sidelong.hardware.devices import Clock
from sidelong.hardware.display.keyboard import WindowKeyboard
from sidelong.hardware.display.refresh import refresh_rate
from sidelong.hardware.display.renderer import Painter
from sidelong.hardware.eyelink.tracker import import_pylink
from sidelong.hardware.scene import Scene
from sidelong.session.config.rig import DisplaySettings, RigSettings
from sidelong.session.errors import DeviceError

_GREY = Scene((), (0.2, 0.2, 0.2))


class Window:
    """A `Display`. The system's gamma table is left alone; the rig's gamma is applied per pixel."""

    def __init__(self, rig: RigSettings, clock: Clock, title: str = "Sidelong") -> None:
        settings = rig.display
        logging.console.setLevel(logging.ERROR)
        _require_screen(settings.screen)
        self._window = visual.Window(
            size=settings.size_px,
            screen=settings.screen,
            fullscr=settings.fullscreen,
            allowGUI=not settings.fullscreen,
            units="pix",
            title=title,
            checkTiming=False,  # it assumes 60 Hz when it fails; see `measure`
            autoLog=False,
        )
        try:
            _require_size(self._window, settings)
            self._painter = Painter(self._window, settings, bool(rig.eeg.photodiode_channel))
        except BaseException:
            self._window.close()
            raise
        if settings.fullscreen and sys.platform == "win32":
            core.rush(True)  # ahead of the decoder and the dashboard
        self._clock, self._flipped_s = clock, 0.0
        self._background = _GREY.background
        self._prepared: list[Scene] = []
        self._graphics: tuple[Any, Any] | None = None
        self.keyboard = WindowKeyboard(self._window.winHandle, clock)
        self.refresh_hz = float("nan")

    def measure(self, frames: int = 120) -> list[float]:
        """Set `refresh_hz` from blank frames, once the window has settled, and give their times."""
        flips = []
        for _ in range(frames // 4 + frames):
            self.draw(_GREY)
            flips.append(self.flip())
        self.refresh_hz = refresh_rate(flips[-frames:]) or float("nan")
        return flips[-frames:]

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build these scenes' texts now, and make sure that keys come to this window.

        A page that only stays up, as in a pause, leaves the keys to an operator who is typing.
        """
        before, self._prepared = self._prepared, [*scenes]
        self._painter.prepare(self._prepared)
        if len(before) != 1 or before != self._prepared:
            self.keyboard.take_focus()

    def draw(self, scene: Scene) -> None:
        """Draw the next frame."""
        self._background = scene.background
        self._painter.draw(scene)

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        """Show it at the next refresh, call `on_flip` at once, and return the flip's time."""
        self._window.callOnFlip(self._stamp)
        self._window.flip()
        if on_flip is not None:  # not a PsychoPy callback: one that raises is called again
            on_flip()
        return self._flipped_s

    @staticmethod
    def calibration_graphics() -> Any:
        """Import the class that draws an EyeLink's calibration, or raise `DeviceError`."""
        import_pylink()
        try:
            from sidelong.hardware.eyelink.graphics import Graphics
        except (ImportError, OSError) as error:
            raise DeviceError(
                f"The EyeLink's calibration graphics cannot be loaded: {error}. Install Sidelong's "
                "`eyelink` extra, which brings psychopy-eyelink-coregraphics."
            ) from error
        return Graphics

    @contextmanager
    def calibration(self, link: Any) -> Iterator[Any]:
        """Lend the window and its keys, as the display of an EyeLink connection's calibration."""
        if self._graphics is None or self._graphics[0] is not link:
            self._graphics = link, self.calibration_graphics()(link, self._window, self.keyboard)
        graphics = self._graphics[1]
        # On the task's own background: the pupil's size, which follows it, biases the gaze.
        background = [2 * code - 1 for code in self._painter.encode(self._background)]
        graphics.setCalibrationColors([-1 if max(background) > -0.4 else 1] * 3, background)
        graphics.update_cal_target()
        self.keyboard.take_focus()
        self.keyboard.presses()  # earlier answers are no commands to the Host
        try:
            yield graphics
        finally:
            graphics.clear_cal_display()
            self.keyboard.presses()  # the Escape that left set-up must not stop the session

    def move(self, left_px: int, top_px: int) -> None:
        """Place a window that does not fill the screen."""
        self._window.winHandle.set_location(left_px, top_px)

    def close(self) -> None:
        """Close the window."""
        try:
            self.keyboard.close()
        finally:
            self._window.close()

    def _stamp(self) -> None:
        self._flipped_s = self._clock.now()


def _require_screen(screen: int) -> None:
    """PsychoPy would fall back to the first monitor, which may be the operator's."""
    count = len(pyglet.canvas.get_display().get_screens())
    if screen < count:
        return
    if sys.platform == "linux":  # there it may also be an X screen of its own
        with suppress(pyglet.canvas.xlib.NoSuchDisplayException):
            pyglet.canvas.Display(x_screen=screen)
            return
    raise DeviceError(
        f"display.screen is {screen}, but this computer has {count} monitor(s), counted from 0."
    )


def _require_size(window: Any, settings: DisplaySettings) -> None:
    width, height = map(int, window.frameBufferSize)
    if settings.fullscreen and (width, height) != settings.size_px:
        raise DeviceError(
            f"The screen has {width}×{height} pixels, but display.size_px is "
            f"{list(settings.size_px)}, so every size in degrees would be wrong. Correct it or "
            "display.screen, and set the system's display scaling to 100%."
        )
