"""The LSL adapters, over real LSL on this machine."""

import configparser
import os
import uuid
from pathlib import Path

import numpy as np
import pytest
from machine_only import MACHINE_ONLY
from waiting import until

from sidelong.hardware.eeg import open_eeg
from sidelong.hardware.lsl import Inlet, Outlet, find_streams
from sidelong.hardware.network import configure, lsl_config
from sidelong.session.errors import DeviceError, InputError
from sidelong.session.markers import Marker
from sidelong.session.rig import EegSettings, NetworkSettings
from sidelong.session.streams import Channel, Role, StreamSpec, own_stream


def amplifier(serial="17"):
    channels = (Channel("Oz", "EEG", "microvolts"), Channel("Markers", "Markers"))
    desc = {"acquisition/manufacturer": "Brain Products", "acquisition/model": "<µ>"}
    return StreamSpec(f"actiCHamp-{serial}", "EEG", channels, 500.0, "float32", serial, desc)


def subscribe(spec):
    return Inlet(until(lambda: [s for s in find_streams() if s.source_id == spec.source_id])[0])


def parsed(text):
    parser = configparser.ConfigParser()
    parser.read_string(text)
    return {name: dict(parser[name]) for name in parser.sections()}


def test_the_default_is_this_machine_only(monkeypatch):
    monkeypatch.delenv("LSLAPICFG")
    configure()
    written = Path(os.environ["LSLAPICFG"]).read_text(encoding="utf-8")
    assert parsed(written) == {**parsed(MACHINE_ONLY), "log": {"level": "-3"}}


def test_the_users_own_configuration_keeps_its_network(monkeypatch, tmp_path):
    (theirs := tmp_path / "lsl.cfg").write_text(f"{MACHINE_ONLY}SessionID = a\n", encoding="utf-8")
    monkeypatch.setenv("LSLAPICFG", str(theirs))
    configure(NetworkSettings(scope="lab"))
    config = parsed(Path(os.environ["LSLAPICFG"]).read_text(encoding="utf-8"))
    assert config["multicast"]["resolvescope"] == "machine"
    assert config["lab"] == {"knownpeers": "{127.0.0.1}", "sessionid": "a"}


def test_the_lab_scope_names_its_peers_and_no_loopback_interface():
    config = parsed(lsl_config(NetworkSettings(scope="lab", known_peers=("eeg-pc", "192.0.2.7"))))
    assert config["multicast"] == {"resolvescope": "site"}
    assert config["lab"] == {"knownpeers": "{127.0.0.1, eeg-pc, 192.0.2.7}"}


@pytest.mark.parametrize(
    "network", [{"scope": "lab", "known_peers": ["a}\n[x"]}, {"known_peers": ["eeg-pc"]}]
)
def test_peers_that_would_be_ignored_are_refused(network):
    with pytest.raises(InputError, match="known_peers"):
        lsl_config(NetworkSettings(**network))


def test_a_missing_configuration_is_refused_because_lsl_would_multicast(monkeypatch, tmp_path):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "gone.cfg"))
    with pytest.raises(InputError, match=r"gone\.cfg"):
        configure()


@pytest.mark.realtime
@pytest.mark.parametrize("order", [1, -1])
def test_eeg_and_markers_resolve_in_either_order_and_arrive_as_sent(order):
    specs = [amplifier(uuid.uuid4().hex), own_stream(Role.MARKERS, uuid.uuid4().hex)]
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
    until(lambda: eeg.pull(0.05) and eeg.lost)


@pytest.mark.realtime
def test_a_missing_or_ambiguous_stream_is_refused_with_what_was_seen():
    outlets = [Outlet(amplifier("17")), Outlet(amplifier("18"))]
    with pytest.raises(DeviceError, match=r"actiCHamp-17.*16571.*adapters.*KnownPeers"):
        open_eeg(EegSettings(kind="lsl", stream="BrainVision RDA", timeout_s=1), "")
    with pytest.raises(DeviceError, match=r"Several.*actiCHamp-17.*actiCHamp-18"):
        open_eeg(EegSettings(kind="lsl"), "")
    assert open_eeg(EegSettings(kind="lsl", stream="*-18"), "").spec.name == "actiCHamp-18"
    for outlet in outlets:
        outlet.close()
