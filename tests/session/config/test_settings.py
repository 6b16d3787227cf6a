"""Settings files as people type and save them."""

import pytest

from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import parse_overrides, read_toml, validate
from sidelong.session.errors import InputError

CLEAN = """\
# Labor für Sehen
[display]
width_cm = 53.5
fullscreen = false
size_px = [1280,1024]
[eeg]
kind = "lsl"
unit = "uV"
reference = "Ohrläppchen"
"""


@pytest.fixture
def rig(tmp_path):
    def rig(text, encoding="utf-8"):
        (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
        return validate(RigSettings, read_toml(tmp_path / "rig.toml"), "the rig")

    return rig


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", " \r\n"),
        ("53.5", "53,5  # measured"),
        ("53.5", '"53,5"'),
        ("false", "False"),
        ('"lsl"', "“LSL ”"),
        ('"uV"', '"µV"'),
        ("[display]\nwidth_cm =", "[ Display ]\nWidth_cm\xa0="),
    ],
)
def test_typing_and_encoding_quirks_give_the_clean_files_settings(rig, old, new, encoding):
    assert rig(CLEAN.replace(old, new), encoding) == rig(CLEAN)
    assert rig(CLEAN).display.width_cm == 53.5


@pytest.mark.parametrize(
    ("old", "new", "encoding", "words"),
    [
        ("53.5", "1,200", "utf-8", "line 3.*thousands"),
        ("53.5", "53.5 cm", "utf-8", "line 3.*without a unit"),
        ('"lsl"', "lsl", "utf-8", "line 7.*in quotes"),
        ('"lsl"', r'"C:\Users"', "utf-8", "line 7.*single quotes"),
        ("# Labor", "Labor", "utf-8", "line 1.*comment"),
        ("fullscreen", "WIDTH_CM", "utf-8", "'width_cm' twice"),
        ("ür Sehen", "", "utf-8", None),
        ("53.5", "[" * 5000, "utf-8", "nested deeper"),
        ("width_cm", "a." * 100_000 + "a", "utf-8", "nested deeper"),
        ("53.5", "1" + " " * 1_000_000, "utf-8", "larger than the limit"),
    ],
    ids=range(10),
)
def test_an_unclear_line_is_refused_with_its_number(rig, old, new, encoding, words):
    text = CLEAN.replace(old, new)
    if words is None:
        text, encoding, words = text.replace("Ohrläppchen", "мочка уха"), "cp1251", "line 9.*UTF-8"
    with pytest.raises(InputError, match=words):
        rig(text, encoding)


def test_overrides_keep_text_as_text_and_split_lists():
    pairs = ["port=0x378", "aux_channels=A, B", "display.size_px=[800, 600]", "Width_cm = 40,5"]
    rig = validate(RigSettings, parse_overrides(pairs, rig=RigSettings)["rig"], "--set")
    assert (rig.triggers.port, rig.eeg.aux_channels) == ("0x378", ("A", "B"))
    assert (rig.display.size_px, rig.display.width_cm) == ((800, 600), 40.5)
    assert parse_overrides("width_cm=40", rig=RigSettings) == {"rig": {"display": {"width_cm": 40}}}


def test_an_updated_copy_keeps_the_other_settings_and_is_checked(rig):
    before = rig(CLEAN)
    after = before.updated({"display": {"refresh_hz": "59,9"}, "tracker": {"kind": "none"}})
    assert (after.display.refresh_hz, after.display.width_cm) == (59.9, 53.5)
    assert (after.tracker.kind, after.eeg, before.display.refresh_hz) == ("none", before.eeg, 120)
    assert after.display.model_fields_set == {*before.display.model_fields_set, "refresh_hz"}
    assert before.updated({"eeg": RigSettings().eeg}).eeg.unit == "stream"
    with pytest.raises(InputError, match=r"In --set: display.width_cm = -1"):
        before.updated({"display": {"width_cm": -1}}, "--set")
