"""The LSL adapters, over real LSL on this machine."""

import sys
import uuid

import numpy as np
import pytest
from pylsl.lib import lib
from waiting import until

from sidelong.hardware.eeg.amplifier import open_eeg
from sidelong.hardware.lsl.streams import Inlet, Outlet, find_streams
from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import DeviceError
from sidelong.session.messages import Marker
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream

pytestmark = pytest.mark.windows


def amplifier(serial="17"):
    channels = (Channel("Oz", "EEG", "microvolts"), Channel("Markers", "Markers"))
    desc = {"acquisition/manufacturer": "Brain Products", "acquisition/model": "<µ>"}
    return StreamSpec(f"actiCHamp-{serial}", "EEG", channels, 500.0, "float32", serial, desc)


def subscribe(spec):
    return Inlet(until(lambda: [s for s in find_streams() if s.source_id == spec.source_id])[0])


@pytest.mark.realtime
@pytest.mark.parametrize("order", [1, -1])
def test_eeg_and_markers_resolve_in_either_order_and_arrive_as_sent(order):
    specs = [amplifier(uuid.uuid4().hex), sidelong_stream(StreamRole.MARKERS, uuid.uuid4().hex)]
    outlets = [Outlet(spec) for spec in specs[::order]][::order]
    eeg, markers = map(subscribe, specs)
    assert eeg.spec == specs[0]

    times, values = np.arange(-500, 1500) / 500, np.arange(4000.0).reshape(-1, 2)
    outlets[0].push(times, values)
    outlets[1].send(note := Marker(0.0, "note", {"text": "µ"}))
    parts = []
    until(lambda: parts.append(eeg.pull(0.1)) or sum(len(part[0]) for part in parts) == 2000)
    np.testing.assert_allclose(np.concatenate([part[0] for part in parts]), times, atol=1e-12)
    np.testing.assert_array_equal(np.concatenate([part[1] for part in parts]), values)
    (heard,) = until(markers.markers)
    assert (heard.fields, heard.time) == (note.fields, pytest.approx(0))

    for outlet in outlets:
        outlet.close()
    if sys.platform != "win32":  # there a stream with listeners lasts as long as its process
        until(lambda: eeg.pull(0.05) and eeg.lost)


@pytest.mark.realtime
def test_a_missing_or_ambiguous_stream_is_refused_with_what_was_seen():
    outlets = [Outlet(amplifier(serial)) for serial in ("17", "18")]
    with pytest.raises(DeviceError, match=r"actiCHamp-17.*16571.*adapters.*KnownPeers"):
        open_eeg(EegSettings(kind="lsl", stream="BrainVision RDA", timeout_s=1), "")
    with pytest.raises(DeviceError, match=r"Several.*actiCHamp-17.*actiCHamp-18"):
        open_eeg(EegSettings(kind="lsl"), "")
    assert open_eeg(EegSettings(kind="lsl", stream="*-18"), "").spec.name == "actiCHamp-18"
    for outlet in outlets:
        outlet.close()


@pytest.mark.realtime
def test_an_outlet_with_listeners_is_not_destroyed_on_windows(monkeypatch):
    outlet = Outlet(sidelong_stream(StreamRole.GAZE, uuid.uuid4().hex))
    inlet, handle, destroyed = subscribe(outlet.spec), outlet._outlet.obj, []
    until(outlet._outlet.have_consumers)
    with monkeypatch.context() as patched:
        patched.setattr(lib, "lsl_destroy_outlet", destroyed.append)
        del outlet
    assert (handle in destroyed) == (sys.platform != "win32")
    inlet.close()
    if sys.platform != "win32":
        lib.lsl_destroy_outlet(handle)
