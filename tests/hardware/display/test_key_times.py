"""The times and the focus of real key events, in the real window."""

import shutil
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from real_window import in_window_process, paced_window, wait_for_x_server, xdotool
from waiting import until

from sidelong.hardware.devices import WallClock
from sidelong.hardware.display import desktop
from sidelong.hardware.preflight import run_checks
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import load_rig

RIG = load_rig("simulated", {"display": {"size_px": (480, 320)}, "eeg": {"kind": "lsl"}})
x11 = pytest.mark.skipif(not shutil.which("xdotool"), reason="xdotool makes the key events")


def _press(keyboard, *events):
    """Send one key press, and wait until Psychtoolbox's thread, if it is used, has stamped it."""

    def n_stamps():
        keyboard._times.take(0, 0)
        return len(keyboard._times._stamps)

    before = n_stamps()
    xdotool(*events)
    if keyboard.timing == "keyboard":
        until(lambda: n_stamps() > before)


def _press_and_poll_later(with_psychtoolbox):
    from psychopy.hardware import keyboard

    clock, spans = WallClock(), []
    with paced_window(RIG, clock) as window, patch.object(keyboard, "havePTB", with_psychtoolbox):
        window.keyboard.start_timing()
        for events in (["key", "space"], ["keydown", "a"], ["key", "KP_End"]):
            began = clock.now()
            _press(window.keyboard, *events)
            spans.append((began, clock.now()))
            if "keydown" in events:
                xdotool("sleep", "1", "keyup", "a")  # long enough for the key to repeat
            window.flip()  # PsychoPy takes in the events here, long before they are asked for
        return window.keyboard.timing, window.keyboard.presses(), spans


@x11
@pytest.mark.parametrize("source", ["keyboard", "window system"])
def test_a_press_has_the_time_at_which_it_happened(xvfb, source):
    timing, presses, spans = in_window_process(xvfb, _press_and_poll_later, source == "keyboard")
    assert (timing, [press.key for press in presses]) == (source, ["space", "a", "1"])
    for press, (began, ended) in zip(presses, spans, strict=True):
        assert began - 0.002 < press.time < ended  # the X server rounds down to 1 ms


def _lose_the_focus():
    import pyglet

    clock, focused = WallClock(), []
    with paced_window(RIG, clock) as window:
        keyboard = window.keyboard
        keyboard.start_timing()

        def poll():
            wait_for_x_server()
            presses = keyboard.presses()
            focused.append(keyboard.focused)
            return presses

        poll()
        _press(keyboard, "keydown", "y")
        keyboard.presses()
        other = pyglet.window.Window(50, 50)
        other.activate()
        other.dispatch_events()
        wait_for_x_server()
        _press(keyboard, "keyup", "y", "key", "x")
        elsewhere = poll()
        keyboard.take_focus()
        window.flip()  # which sends the request
        poll()
        began = clock.now()
        _press(keyboard, "key", "y")
        (press,) = poll()
        other.close()
        window._window.winHandle.switch_to()
        return focused, elsewhere, press.key, press.time > began


@x11
def test_a_loss_of_focus_is_noticed_and_other_windows_keys_are_ignored(xvfb):
    assert in_window_process(xvfb, _lose_the_focus) == ([True, False, False, True], [], "y", True)


@pytest.mark.parametrize(
    ("timing", "status", "words"),
    [
        ("keyboard", "pass", "Psychtoolbox's queue"),
        ("window system", "pass", "X server"),
        ("frame", "warn", "up to 8.3 ms late"),
    ],
)
def test_the_check_says_where_the_times_come_from(tmp_path, timing, status, words):
    real = load_rig("simulated", {"display": {"kind": "psychopy"}})
    with open_devices(RIG, VirtualClock()) as devices:
        devices.keyboard.timing = timing
        checks = {check.name: check for check in run_checks(real, devices, None, (), tmp_path)}
    assert checks["Key times"].status == status and words in checks["Key times"].detail


def test_on_windows_the_pad_gives_digits_and_the_separate_keys_stay():
    keys, key_down, key_up, end, down, extended = [], 0x100, 0x101, 0x23, 0x28, 1 << 24
    handlers = dict.fromkeys((key_down, key_up), lambda message, key, flags: keys.append(key))
    desktop.read_pad_as_digits(SimpleNamespace(_event_handlers=handlers, _view_event_handlers={}))
    for message, key, flags in ((key_down, end, 1), (key_up, down, 1), (key_down, down, extended)):
        handlers[message](message, key, flags)
    assert keys == [0x61, 0x62, down]
