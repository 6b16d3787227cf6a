"""The participant's screen as a PsychoPy window. Importing it is slow and needs a screen."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyglet
from psychopy import core, logging, visual

from sidelong.hardware.devices import Clock
from sidelong.hardware.display.desktop import fix_pyglet_text
from sidelong.hardware.display.keyboard import WindowKeyboard
from sidelong.hardware.display.refresh import refresh_rate
from sidelong.hardware.display.renderer import SceneRenderer
from sidelong.hardware.eyelink.library import import_pylink
from sidelong.hardware.scene import Scene
from sidelong.session.config.rig import DisplaySettings, RigSettings
from sidelong.session.errors import DeviceError

_GREY = Scene((), (0.2, 0.2, 0.2))
_WINDOW_SHARE = 0.88
"""A scaled window takes this share of the screen, which leaves room for its title and a taskbar."""


class StimulusWindow:
    """The real `Display`.

    The system's gamma table is left unchanged; the shaders apply the rig's gamma to each pixel.
    """

    def __init__(self, rig: RigSettings, clock: Clock, title: str = "Sidelong") -> None:
        self.settings = settings = rig.display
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
            self._renderer = SceneRenderer(settings, bool(rig.eeg.photodiode_channel))
        except BaseException:
            self._window.close()
            raise
        if settings.fullscreen and sys.platform == "win32":
            core.rush(True)  # a higher priority than the decoder's and the dashboard's
        self._clock, self._flipped_s = clock, 0.0
        self._background = _GREY.background
        self._prepared: list[Scene] = []
        self._graphics: tuple[Any, Any] | None = None
        self.keyboard = WindowKeyboard(self._window.winHandle, clock)
        self.refresh_hz = float("nan")

    def measure(self, frames: int = 120) -> list[float]:
        """Flip blank frames, set `refresh_hz` from them, and return the times of the flips.

        A quarter as many are flipped first and left out, while the window settles.
        """
        flips = []
        for _ in range(frames // 4 + frames):
            self.draw(_GREY)
            flips.append(self.flip())
        self.refresh_hz = refresh_rate(flips[-frames:]) or float("nan")
        return flips[-frames:]

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build these scenes' texts and pictures, and take the keyboard focus.

        The focus is not taken when the same single scene is prepared again, as during a pause,
        because the operator may then be typing in another window.
        """
        before, self._prepared = self._prepared, [*scenes]
        self._renderer.prepare(self._prepared)
        if len(before) != 1 or before != self._prepared:
            self.keyboard.take_focus()

    def draw(self, scene: Scene) -> None:
        """Draw the next frame."""
        self._background = scene.background
        self._renderer.draw(scene)

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        """Show the drawn frame at the next refresh, call `on_flip`, and return the flip's time."""
        self._window.callOnFlip(self._stamp)
        self._window.flip()
        if on_flip is not None:  # not through `callOnFlip`, which repeats a call that raised
            on_flip()
        return self._flipped_s

    @staticmethod
    def calibration_graphics() -> Any:
        """Import the class that draws an EyeLink's calibration, or raise `DeviceError`."""
        import_pylink()
        fix_pyglet_text()  # the vendor's menu is the only text that pyglet draws
        try:
            from sidelong.hardware.eyelink.graphics import CalibrationGraphics
        except (ImportError, OSError) as error:
            raise DeviceError(
                f"The EyeLink's calibration graphics cannot be loaded: {error}. Install Sidelong's "
                "`eyelink` extra, which brings psychopy-eyelink-coregraphics."
            ) from error
        return CalibrationGraphics

    @contextmanager
    def calibration(self, link: Any) -> Iterator[Any]:
        """Give a pylink display that draws the calibration of the EyeLink `link` in this window."""
        if self._graphics is None or self._graphics[0] is not link:
            self._graphics = link, self.calibration_graphics()(link, self._window, self.keyboard)
        graphics = self._graphics[1]
        # Calibrate on the task's background, because luminance changes the pupil's size, and that
        # biases the measured gaze.
        background = [2 * code - 1 for code in self._renderer.encode(self._background)]
        graphics.setCalibrationColors([-1 if max(background) > -0.4 else 1] * 3, background)
        graphics.update_cal_target()
        self.keyboard.take_focus()
        self.keyboard.presses()  # discard earlier presses, which the Host would take as commands
        try:
            yield graphics
        finally:
            graphics.clear_cal_display()
            self.keyboard.presses()  # the Escape that left set-up must not stop the session

    def move(self, left_px: int, top_px: int) -> None:
        """Set the position of a window that is not full screen."""
        self._window.winHandle.set_location(left_px, top_px)

    def close(self) -> None:
        """Close the window."""
        try:
            self.keyboard.close()
        finally:
            self._window.close()

    def _stamp(self) -> None:
        self._flipped_s = self._clock.now()


def scaled_to_screen(rig: RigSettings) -> RigSettings:
    """Return a rig whose display fits this computer's screen, and spans no fewer degrees."""
    display, screens = rig.display, pyglet.canvas.get_display().get_screens()
    screen = screens[min(display.screen, len(screens) - 1)]
    (width, height), size_px = display.size_px, (screen.width, screen.height)
    scale = min(screen.width / width, screen.height / height)
    if not display.fullscreen:
        scale *= _WINDOW_SHARE
        size_px = (2 * round(width * scale / 2), 2 * round(height * scale / 2))
    width_cm = display.width_cm * size_px[0] / (width * scale)
    return rig.updated({"display": {"size_px": size_px, "width_cm": width_cm}})


def _require_screen(screen: int) -> None:
    """Refuse a monitor that does not exist. PsychoPy would use the first, often the operator's."""
    count = len(pyglet.canvas.get_display().get_screens())
    if screen < count:
        return
    if sys.platform == "linux":  # the number may also mean a separate X screen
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
