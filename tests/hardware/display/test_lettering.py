"""Text in several scripts, with only the fonts that Sidelong's libraries bring."""

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from PIL import Image, ImageDraw, ImageFont, features
from real_window import degrees, render
from scipy import ndimage

from sidelong.hardware.display import fonts
from sidelong.hardware.display.lettering import coverage, tight_coverage, typeset
from sidelong.hardware.scene import Item, Scene, Text
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import InputError

pytestmark = pytest.mark.windows

RIG = load_rig("simulated", {"display": {"size_px": [640, 360]}})
WHITE = (1.0, 1.0, 1.0)
CHINESE, THAI = "请看十字，（不要）动。", "เกม"


def save_font(path, characters, family="Blocks", hollow=""):
    """Save a font in which each character is a square of 0.8 em that advances by 1 em."""
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    for corner in ((100, 800), (900, 800), (900, 0)):
        pen.lineTo(corner)
    pen.closePath()
    empty = TTGlyphPen(None).glyph()
    glyphs, font = {".notdef": empty, "hollow": empty, "square": pen.glyph()}, FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(c): "hollow" if c in hollow else "square" for c in characters})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 100)))
    font.setupHorizontalHeader(ascent=900, descent=-200)
    font.setupNameTable({"familyName": family, "styleName": "Regular"})
    font.setupPost()
    font.save(path)
    return str(path)


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    """The font files of this computer, which are none until a test adds some."""
    paths = []
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: paths)
    for name in ("_installed", "_best_for", "face_named"):
        monkeypatch.setattr(fonts, name, getattr(fonts, name).__wrapped__)
    return paths


def set_text(text, font="", **room):
    display = RIG.display.model_copy(update={"font": font})
    return typeset(Text((0, 0), text, 1.0, WHITE, **room), display)


def lines(text, font="", **room):
    return [line[1:] for line in set_text(text, font, **room).lines]


def blots(text, line=0, **room):
    """Return the width and the height of each connected piece of ink in a line, from the left."""
    drawn = set_text(text, **room)
    labels, _ = ndimage.label(coverage(drawn.lines[line:][:1], drawn.faces, 100) > 127)
    boxes = sorted(ndimage.find_objects(labels), key=lambda box: box[1].start)
    return [(across.stop - across.start, down.stop - down.start) for down, across in boxes]


def test_arabic_letters_join():
    assert len(blots("محمد")) == 1 and len(blots("م ح م د")) == 4


def test_hebrew_runs_leftwards_also_in_a_wrapped_line_that_begins_in_latin():
    (_, yod), (_, lamed) = blots("לי")  # the small letter comes second, and so lies on the left
    assert yod < lamed / 2
    assert lines("לל לל I.", width_deg=2.6) == ["לל לל", "I."]
    (_, full_stop), (_, letter) = blots("לל לל I.", line=1, width_deg=2.6)
    assert full_stop < letter / 3


def test_devanagari_consonants_merge():
    assert blots("क्ष")[0][0] < 0.6 * (blots("क")[0][0] + blots("ष")[0][0])


def test_lines_end_between_words_and_keep_their_punctuation(tmp_path):
    assert lines("one two three\n\nfour", width_deg=4) == ["one two", "three", "", "four"]
    assert lines("aa 10\xa0ms", width_deg=3) == ["aa", "10\xa0ms"]
    font = save_font(tmp_path / "blocks.ttf", CHINESE + THAI)
    assert lines(CHINESE, font, width_deg=4.1) == ["请看十", "字，（不", "要）动。"]
    assert lines(THAI * 2, font, width_deg=4.1) == ["เกม", "เกม"]


def test_a_text_shrinks_only_if_it_must_and_never_splits_a_word():
    assert set_text("Aufmerksamkeit", width_deg=9).font_deg == 1
    narrow = set_text("Aufmerksamkeit", width_deg=5)
    assert len(narrow.lines) == 1 and 4.7 < narrow.size_deg[0] <= 5


@pytest.mark.skipif(not features.check("raqm"), reason="Pillow then spaces letters in another way")
def test_a_stimulus_has_the_size_and_place_that_pillow_gives_its_letters():
    font = ImageFont.truetype(fonts.DEJAVU_SANS.path, 200)
    line_px, words = sum(font.getmetrics()), ["Äg", "word"]
    image = Image.new("L", (round(font.getlength("word")), 2 * line_px))
    for number, word in enumerate(words):
        ImageDraw.Draw(image).text((image.width / 2, number * line_px), word, 255, font, "ma")
    drawn = Image.fromarray(tight_coverage(words, fonts.DEJAVU_SANS, 200))
    assert drawn.size == pytest.approx(image.size, abs=2)
    assert drawn.getbbox() == pytest.approx(image.getbbox(), abs=6)


def test_an_installed_font_fills_in_but_not_one_that_only_claims_a_character(tmp_path, installed):
    with pytest.raises(InputError, match=r"'请' \(U\+8BF7 CJK.*'看'.*display\.font"):
        set_text("Ω Ж 请看")
    installed.append(save_font(tmp_path / "a.ttf", "请看", "Last Resort"))
    installed.append(save_font(tmp_path / "b.ttf", "请看", "A Colour Font", hollow="请看"))
    (tmp_path / "c.ttf").write_bytes(b"no font")
    installed.append(str(tmp_path / "c.ttf"))
    with pytest.raises(InputError, match="No font on this computer"):
        set_text("请看")
    installed.append(save_font(tmp_path / "字.ttf", "请看I"))
    assert blots("请看") == [(80, 80)] * 2 and blots("I") != [(80, 80)]
    assert blots("I", font="blocks") == [(80, 80)]
    with pytest.raises(InputError, match=r"'Block' is not installed\. Did you mean 'Blocks'"):
        set_text("I", "Block")


def test_the_window_keeps_text_in_its_room_and_on_the_screen(xvfb):
    long = "Hyphen-ated words, and plenty of them. " * 4
    texts = (
        Text((-5, 2), long, 1.0, WHITE, 12, 4, "bottom"),
        Text((-5, 2), long, 1.0, WHITE, 12, anchor="top"),
        Text((14, -7), long, 1.0, WHITE),
    )
    frames = render(xvfb, RIG, [Scene((Item(text),), (0, 0, 0)) for text in texts])
    x, y = degrees(RIG)
    above, below, corner = (frame[..., 0] > 64 for frame in frames)
    assert abs(x[above | below] + 5).max() == pytest.approx(5.6, abs=0.5)
    assert 2 <= y[above].min() < 2.4 and 5 < y[above].max() <= 6
    assert 1.5 < y[below].max() <= 2 and y[below].min() < -5
    assert np.ptp(x[corner]) > 8 and not corner[-1].any() and not corner[:, -1].any()
