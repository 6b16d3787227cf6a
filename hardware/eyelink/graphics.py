"""SR Research's calibration graphics, with the stimulus window's own keys and pixels."""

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


class Graphics(EyeLinkCoreGraphicsPsychoPy):  # type: ignore[misc]
    """The vendor's class reads keys through Psychtoolbox, which macOS refuses without a special
    permission and Linux may lack, and PsychoPy's fallback gives it keys that it cannot read.
    """

    def __init__(self, link: Any, window: Any, keyboard: Keyboard) -> None:
        PsychopyKeyboard(backend="event")  # the first choice sticks, so Psychtoolbox stays shut
        super().__init__(link, window, disableAudio=True)
        self._keyboard = keyboard
        self._centre_px = window.frameBufferSize / 2
        self._px_per_unit = 2 if window.useRetina else 1
        self.setTargetSize(window.frameBufferSize[0] / 64 / self._px_per_unit)

    def get_input_key(self) -> list[Any]:
        """The presses since the last call, for the Host."""
        keys = [_KEYS[key] for key, _ in self._keyboard.presses() if key in _KEYS]
        held = (code for name, code in _MODIFIERS.items() if self._keyboard.held(name))
        modifier = max(held, default=0)
        return [pylink.KeyInput(key, modifier) for key in keys]

    def draw_cal_target(self, x: float, y: float) -> None:
        """The Host counts true pixels, and on a Retina screen PsychoPy's `pix` are two each."""
        super().draw_cal_target(*self._centre_px + ((x, y) - self._centre_px) / self._px_per_unit)
