"""Trigger cables. A pseudo-terminal stands at the far end of the real pyserial."""

import os
import sys
from types import SimpleNamespace

import pytest

from sidelong.hardware.eeg.triggers import parallel_triggers, serial_triggers
from sidelong.session.config.rig import TriggerSettings
from sidelong.session.errors import DeviceError

needs_pty = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's pseudo-terminals")


@needs_pty
def test_codes_arrive_as_single_bytes_between_zeros():
    box, port = os.openpty()
    cable = serial_triggers(TriggerSettings(kind="serial", port=os.ttyname(port)))
    for code in (1, 10, 13, 255):
        cable.send(code)
    cable.close()
    received = b""
    while len(received) < 6:
        received += os.read(box, 99)
    assert list(received) == [0, 1, 10, 13, 255, 0]
    os.close(box)
    os.close(port)


@needs_pty
def test_a_port_that_vanishes_is_an_error_until_it_is_back(tmp_path):
    link = tmp_path / "box"
    box, port = os.openpty()
    link.symlink_to(os.ttyname(port))
    cable = serial_triggers(TriggerSettings(kind="serial", port=str(link)))
    os.close(box)
    os.close(port)
    link.unlink()
    with pytest.raises(DeviceError, match="has failed"):
        cable.send(1)
    with pytest.raises(DeviceError, match="Serial ports on this computer"):
        cable.reconnect()
    box, port = os.openpty()
    link.symlink_to(os.ttyname(port))
    cable.reconnect()
    assert os.read(box, 1) == b"\0"
    cable.close()
    os.close(box)
    os.close(port)


def test_a_write_outlasts_two_ticks_of_windows_timer():
    given = {}

    def port(_, **options):
        given.update(options)
        return SimpleNamespace(write=len)

    serial_triggers(TriggerSettings(), port)
    assert 2 * 0.0156 < given["write_timeout"] < 0.1


@pytest.mark.parametrize(
    ("port", "address"), [("0x378", 0x378), (0xD050, 0xD050), ("/dev/parport0", "/dev/parport0")]
)
def test_parallel_pins_are_set_and_lowered(monkeypatch, port, address):
    log = []

    def parallel_port(address):
        log.append(address)
        return SimpleNamespace(setData=log.append)

    driver = SimpleNamespace(ParallelPort=parallel_port)
    monkeypatch.setitem(sys.modules, "psychopy", SimpleNamespace(parallel=driver))
    monkeypatch.setattr(sys, "platform", "win32")
    cable = parallel_triggers(TriggerSettings(kind="parallel", port=port))
    cable.send(5)
    cable.close()
    assert log == [address, 0, 5, 0]

    driver.ParallelPort = None  # what PsychoPy leaves on Windows without a driver
    with pytest.raises(DeviceError, match="InpOut"):
        cable.reconnect()
