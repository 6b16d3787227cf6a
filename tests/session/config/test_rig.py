"""Rig files: what they must state, and storing measurements in them."""

import pytest

from sidelong.session.config.rig import load_rig, store_display
from sidelong.session.errors import InputError

LAB = """\
# Booth 2, Universität
[display]
kind = "psychopy"
lag_ms = 3.0  # from March

[eeg]
kind = "lsl"

[tracker]
kind = "none"

[triggers]
kind = "parallel"
port = 0x378
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(LAB, encoding="utf-8")
    return path


def test_a_real_rig_is_not_simulated(file):
    rig = load_rig(file)
    assert not rig.simulated and rig.triggers.port == "0x378"
    assert load_rig("simulated").simulated


@pytest.mark.parametrize(
    ("cut", "table"),
    [('kind = "lsl"\n', "eeg"), ('[tracker]\nkind = "none"\n', "tracker"), (LAB, "display")],
)
def test_an_omitted_kind_is_never_simulated(file, cut, table):
    file.write_text(LAB.replace(cut, ""), encoding="utf-8")
    with pytest.raises(InputError, match=rf'\[{table}\] needs kind = "'):
        load_rig(file)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tracker": {"kind": "eyelink"}}, "needs its Host's `address`"),
        ({"triggers": {"kind": "serial", "port": ""}}, "need a `port`"),
        ({"display": {"gamma": [22, 2.2, 2.2]}}, "gamma"),
        ({"display": {"size_px": [0, 1080]}}, "size_px"),
        ({"display": {"white_xy": [0.7, 0.1]}}, "inside the triangle"),
        ({"display": {"primaries_xy": [[0.3, 0.6], [0.64, 0.33], [0.15, 0.06]]}}, "red, green"),
    ],
)
def test_impossible_equipment_is_refused(file, changes, words):
    with pytest.raises(InputError, match=words):
        load_rig(file, changes)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_storing_changes_only_the_values(file, encoding, newline):
    file.write_text(LAB, encoding=encoding, newline=newline)
    store_display(file, {"lag_ms": 16.2, "jitter_ms": 0.3})
    expected = LAB.replace("3.0  # from March\n", "16.2  # from March\njitter_ms = 0.3\n")
    assert file.read_bytes() == expected.replace("\n", newline).encode()
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.parametrize("display", ['display.kind = "psychopy"', 'display = {kind = "psychopy"}'])
def test_storing_in_other_spellings_of_the_table(file, display):
    file.write_text(f"{display}\n{LAB[LAB.index('[eeg]') :]}", encoding="utf-8")
    store_display(file, {"gamma": [2.0, 2.1, 2.3], "lag_ms": 4.0})
    assert load_rig(file).display.gamma == (2.0, 2.1, 2.3)


def test_an_impossible_measurement_leaves_the_file_alone(file):
    with pytest.raises(InputError, match="gamma"):
        store_display(file, {"gamma": [9.0, 2.0, 2.0]})
    assert file.read_text(encoding="utf-8") == LAB
