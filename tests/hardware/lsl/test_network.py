"""liblsl takes Sidelong's network settings, or Sidelong refuses before it touches the network."""

import configparser
import json
import os
import subprocess
import sys
import uuid
from contextlib import closing

import pytest
from machine_only import MACHINE_ONLY
from waiting import until

from sidelong.hardware.lsl.network import configure, lsl_config
from sidelong.hardware.lsl.streams import Outlet, find_streams
from sidelong.session.config.rig import NetworkSettings
from sidelong.session.errors import DeviceError, InputError
from sidelong.session.storage.streams import StreamRole, sidelong_stream

pytestmark = pytest.mark.windows

# liblsl is real, and loads its settings. The two calls that would reach the network are not.
PROGRAM = """
import json, subprocess, sys
import pylsl
from sidelong.hardware.lsl.streams import Outlet, configure, find_streams
from sidelong.session.errors import SidelongError
from sidelong.session.config.rig import NetworkSettings
from sidelong.session.storage.streams import StreamRole, sidelong_stream

class Reached(Exception):
    pass

def reach(*_):
    raise Reached("reached the network")

def give(settings, real=pylsl.set_config_content):
    said.append(settings)
    real(settings)

said, pylsl.resolve_streams, pylsl.StreamOutlet, pylsl.set_config_content = [], reach, reach, give
exec(sys.argv[1])
for use in (find_streams, lambda: Outlet(sidelong_stream(StreamRole.GAZE))):
    try:
        use()
    except (Reached, SidelongError) as error:
        said.append(str(error))
print(json.dumps(said))
"""
REACHED = ["reached the network"] * 2


@pytest.fixture
def program(tmp_path):
    """Runs PROGRAM after `first`. Gives the settings that liblsl got, and how each use ended."""
    (script := tmp_path / "program.py").write_text(PROGRAM, encoding="utf-8")
    (temporary := tmp_path / "Пользователь 用户").mkdir()  # in no Windows code page

    def run(first="", own=None, encoding="utf-8"):
        names = os.environ.keys() - {"LSLAPICFG", "SIDELONG_NETWORK"}
        variables = {name: os.environ[name] for name in names} | {"TMPDIR": str(temporary)}
        if own:
            (path := temporary / "own.cfg").write_text(own, encoding=encoding)
            variables["LSLAPICFG"] = str(path)
        command = [sys.executable, script, first]
        done = subprocess.run(command, env=variables, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        *given, search, outlet = json.loads(done.stdout)
        run.stderr = done.stderr
        return parsed(given[0]) if given else None, [search, outlet]

    run.temporary = temporary
    return run


def parsed(text):
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(text)
    return {name: dict(parser[name]) for name in parser.sections() if name != "log"}


def test_the_default_is_this_machine_only_whatever_the_temporary_folder_is_called(program):
    for _ in range(2):
        assert program() == (parsed(MACHINE_ONLY), REACHED)
        assert program.stderr == ""
    assert len(list(program.temporary.iterdir())) == (sys.platform == "win32"), "the last log only"


def test_a_child_process_has_its_parents_settings(program):
    child = "sys.exit(subprocess.call([sys.executable, sys.argv[0], '']))"
    given, ends = program(f"configure(NetworkSettings(scope='lab')); {child}")
    assert (given["multicast"], ends) == ({"resolvescope": "site"}, REACHED)


def test_the_users_own_file_keeps_its_network_and_its_log_is_kept(program):
    own = f"; as Notepad saves it\n{MACHINE_ONLY}SessionID = a\n".replace("-2", "1")
    assert program("configure(NetworkSettings(scope='lab'))", own, "utf-8-sig") == (
        parsed(own),
        REACHED,
    )
    (log,) = program.temporary.glob("*.log")
    assert str(log) in program.stderr


def test_a_value_that_liblsl_rejects_is_refused_every_time(program):
    _, ends = program(own=MACHINE_ONLY.replace("= machine", "= machine ; this one"))
    assert all("own.cfg" in end and "ResolveScope" in end for end in ends), ends


def test_a_program_that_has_used_lsl_already_is_refused(program):
    assert program("pylsl.local_clock()")[1] == REACHED, "the clock needs no setting"
    _, ends = program("pylsl.StreamInfo('own', source_id='own')")
    assert all("used LSL before" in end for end in ends), ends


@pytest.mark.parametrize(
    "line", ["# a comment", " ; indented", "KnownPeers = {}", "A =", "[lab", "sessionid = a"]
)
def test_a_line_that_liblsl_cannot_read_is_named(monkeypatch, tmp_path, line):
    (own := tmp_path / "own.cfg").write_text(f"{MACHINE_ONLY}{line}\n", encoding="utf-8")
    monkeypatch.setenv("LSLAPICFG", str(own))
    with pytest.raises(InputError, match=r"own\.cfg, whose line 12"):
        configure(NetworkSettings())


def test_a_missing_file_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "gone.cfg"))
    with pytest.raises(InputError, match=r"gone\.cfg"):
        configure(NetworkSettings())


def test_other_settings_are_refused_once_some_are_in_effect(monkeypatch, tmp_path):
    configure()
    (own := tmp_path / "own.cfg").write_text(MACHINE_ONLY, encoding="utf-8")
    monkeypatch.setenv("LSLAPICFG", str(own))
    with pytest.raises(DeviceError, match="other network settings"):
        configure(NetworkSettings())
    configure()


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


PLAIN = """
import sys, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "Markers", 1, 0, "string", "plain"))
print(len(pylsl.resolve_byprop("source_id", sys.argv[2], timeout=60)), flush=True)
sys.stdin.read()
"""


@pytest.mark.realtime
def test_sidelong_and_a_plain_lsl_program_see_each_other():
    name, pipes = uuid.uuid4().hex, {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        closing(Outlet(sidelong_stream(StreamRole.GAZE, name))) as ours,
        subprocess.Popen(
            [sys.executable, "-c", PLAIN, name, ours.spec.source_id], **pipes
        ) as plain,
    ):
        assert int(plain.stdout.readline()) == 1
        until(lambda: any(found.name == name for found in find_streams()))
