"""SR Research's calibration graphics, adapted to the stimulus window's keyboard and pixels."""

from typing import Any

import pylink
from EyeLinkCoreGraphicsPsychoPy import EyeLinkCoreGraphicsPsychoPy
from psychopy.hardware.keyboard import Keyboard as PsychopyKeyboard

from sidelong.hardware.devices import Keyboard

_KEYS = {
    **{character: ord(character) for character in "abcdefghijklmnopqrstuvwxyz0123456789"},
    **{f"f{number}": getattr(pylink, f"F{number}_KEY") for number in range(1, 11)},
    **{way: getattr(pylink, f"CURS_{way.upper()}") for way in ("up", "down", "left", "right")},
    **dict.fromkeys(("plus", "equal", "num_add"), ord("+")),
    **dict.fromkeys(("minus", "num_subtract"), ord("-")),
    "pageup": pylink.PAGE_UP,
    "pagedown": pylink.PAGE_DOWN,
    "return": pylink.ENTER_KEY,
    "escape": pylink.ESC_KEY,
    "space": ord(" "),
    "tab": ord("\t"),
    "backspace": ord("\b"),
}
_MODIFIERS = {"lalt": 256, "ralt": 256, "lctrl": 64, "rctrl": 64, "lshift": 1, "rshift": 1}


class CalibrationGraphics(EyeLinkCoreGraphicsPsychoPy):  # type: ignore[misc]
    """The vendor's class, reading keys from Sidelong's `Keyboard`.

    On its own it reads keys through Psychtoolbox, which needs a special permission on macOS and may
    be missing on Linux. It cannot read the keys that PsychoPy's fallback gives it.
    """

    def __init__(self, link: Any, window: Any, keyboard: Keyboard) -> None:
        PsychopyKeyboard(backend="event")  # PsychoPy keeps the first backend that is chosen
        super().__init__(link, window, disableAudio=True)
        self._keyboard = keyboard
        self._centre_px = window.frameBufferSize / 2
        self._px_per_unit = 2 if window.useRetina else 1
        self.setTargetSize(window.frameBufferSize[0] / 64 / self._px_per_unit)

    def get_input_key(self) -> list[Any]:
        """Return the presses since the last call, as pylink's key codes."""
        keys = [_KEYS[key] for key, _ in self._keyboard.presses() if key in _KEYS]
        held = (code for name, code in _MODIFIERS.items() if self._keyboard.held(name))
        modifier = max(held, default=0)
        return [pylink.KeyInput(key, modifier) for key in keys]

    def draw_cal_target(self, x: float, y: float) -> None:
        """Draw the target at the Host's physical pixels. On a Retina screen, a `pix` is two."""
        super().draw_cal_target(*self._centre_px + ((x, y) - self._centre_px) / self._px_per_unit)
