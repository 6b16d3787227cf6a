"""XDF files with wrong stamps, several clocks, unusual markers and unusual descriptions."""

import gc
import gzip
import re
import struct
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import pyxdf
import stamped_files
from stamped_files import (
    ONSETS,
    SPIKES_UV,
    START,
    TIMES,
    Stream,
    eeg,
    markers,
    spikes_at_onsets,
)

from sidelong.session.errors import InputError
from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.xdf import read_xdf

ROWS, LATE, SENT = np.arange(len(TIMES)), TIMES >= START + 17.5, START + ONSETS
UNIX = 1.7e9
RIGHT = SPIKES_UV.tolist()


@pytest.fixture
def imported(load, tmp_path):
    def imported(*streams, as_arrived=False, marker="go", **settings):
        (path := tmp_path / "a.xdf").unlink(missing_ok=True)
        stamped_files.write(path, *streams, as_arrived=as_arrived)
        table = pd.DataFrame({"duration": 3, "attended_hz": [10, 15] * 4})
        table = table if marker else table.assign(onset=ONSETS)
        return load(path, table, "tagging", marker=marker, eeg=settings)

    return imported


def warned(session):
    """The warnings about the file, without those about the design."""
    about = re.compile("stamp|stream|marker|samples|pieces")
    return " | ".join(filter(about.search, session.info.warnings))


def changed(values, rows, to):
    values = values.copy()
    values[rows] = to
    return values


def offsets(seconds):
    return [(START + at - seconds, seconds + at * 1e-5) for at in range(0, 40, 5)]


TWICE = eeg(rows=np.r_[:3000, 2875:9000])
STEPPING = [(START + at - 0.3 * (at > 17), 0.3 * (at > 17)) for at in range(0, 40, 5)]
MENDED = {
    "back": ([eeg(TIMES - 10 * LATE), markers()], r"backwards by 10\.00 s at 17\.5 s"),
    "a little back": ([eeg(TIMES - 0.3 * LATE), markers()], r"backwards by 0\.30 s"),
    "both back": ([eeg(TIMES - 9 * LATE), markers(SENT - 9 * (ONSETS > 17.5))], "backwards"),
    "forward": ([eeg(TIMES + 4 * LATE, counter=ROWS), markers()], r"forward by 4\.00 s"),
    "zero": ([eeg(changed(TIMES, 3000, 0)), markers()], "1 of the samples, first at 12.0 s"),
    "back twice": ([eeg(TIMES - 10 * LATE - 7 * (ROWS > 4700)), markers()], "10.00 s.*7.00 s"),
    "zero to the end": ([eeg(TIMES * ~LATE), markers()], "stand still"),
    "zero first": ([eeg(changed(TIMES, 0, 0)), markers()], "jump away"),
    "wild last": ([eeg(changed(TIMES, -1, 2e5)), markers()], "jump away"),
    "no number": ([eeg(changed(TIMES, [9, 700], [np.nan, 1e300])), markers()], "2 of the"),
    "away and back": ([eeg(TIMES + 2e5 * (abs(ROWS - 4000) < 999)), markers()], "jump away"),
    "twice": ([TWICE, markers()], "125 samples were written twice"),
    "back, then twice": (
        [eeg(TIMES - 99 * LATE, rows=np.r_[:7000, 6875:9000]), markers()],
        "125 samples were written twice.*backwards by 99.00 s",
    ),
    "twice, with rounded stamps": (
        [replace(TWICE, stamps=TWICE.stamps + 1e-12 * (np.arange(9125) > 3010)), markers()],
        "125 samples were written twice[^|]*$",
    ),
    "a step that the offsets show": (
        [eeg(TIMES - 0.3 * LATE, offsets=STEPPING), markers()],
        "^$",
    ),
    "a step of the markers' clock": (
        [eeg(), markers(SENT - 0.3 * (ONSETS > 17.5), offsets=STEPPING)],
        r"'Task' jumped .* by 0\.30 s between 15 and 20 s",
    ),
    "a zero ends the text": ([eeg(), markers(text="go\0")], "^$"),
    "swapped": ([eeg(rows=np.r_[:2375, 2500:2625, 2375:2500, 2625:9000]), markers()], "order"),
    "ms": ([eeg(TIMES * 1e3), markers(SENT * 1e3)], "milliseconds"),
    "ns": ([eeg(TIMES * 1e9), markers()], "nanoseconds"),
    "equal in chunks": ([eeg(TIMES[ROWS // 125 * 125 + 124]), markers()], "in bursts"),
    "never advancing": ([eeg(TIMES * 0 + START), markers()], "do not advance"),
    "wrapping counter": ([eeg(counter=ROWS % 256), markers()], "^$"),
    "dead counter": ([eeg(counter=ROWS * 0 + 7), markers()], "^$"),
    "Unix with offsets": (
        [eeg(TIMES + UNIX, offsets=offsets(-500)), markers(SENT + UNIX)],
        "two computers, and both are in Unix time",
    ),
    "markers restarted": ([eeg(), markers(rows=slice(3)), markers(rows=slice(3, 8))], "^$"),
    "markers twice": ([eeg(), markers(), markers()], "8 markers of 'Task' were recorded twice"),
    "ordinary": ([eeg(TIMES + 500, offsets=offsets(-500)), markers()], "^$"),
}


@pytest.mark.parametrize("fault", MENDED)
def test_wrong_stamps_are_corrected_and_named(imported, fault):
    streams, words = MENDED[fault]
    session = imported(*streams, as_arrived=fault != "markers twice")
    assert spikes_at_onsets(session) == RIGHT and not session.gaps
    assert re.search(words, warned(session))
    np.testing.assert_allclose(session.eeg().T, stamped_files.samples(), atol=1e-4)


def test_jitter_a_backlog_and_a_stall_are_no_faults(imported):
    arrival = TIMES[124::125] + np.random.default_rng(1).exponential(0.002, 72)
    arrival[:4], arrival[30:38] = arrival[3], arrival[37]
    stamps = np.repeat(arrival, 125) - (124 - ROWS % 125) / 250  # as LSL counts back in a chunk
    session = imported(eeg(stamps), markers(), as_arrived=True)
    assert len(session.completed) == 8 and not session.gaps
    assert not re.search("jump|twice|order", warned(session))


@pytest.mark.parametrize("back_s", [0.5, 3, 100])
def test_chunks_that_share_a_stamp_are_not_sorted_after_a_jump_back(imported, back_s):
    stamps = TIMES[ROWS // 25 * 25 + 24] - back_s * LATE
    session = imported(eeg(stamps), markers())
    np.testing.assert_allclose(session.trials["onset"], ONSETS, atol=0.005)
    np.testing.assert_allclose(session.eeg().T, stamped_files.samples(), atol=1e-4)


@pytest.mark.parametrize("counter", [None, ROWS, ROWS % 256])
def test_a_true_dropout_stays_a_gap(imported, counter):
    session = imported(
        eeg(rows=np.r_[:2600, 3400:9000], counter=counter), markers(), as_arrived=True
    )
    assert spikes_at_onsets(session) == RIGHT and session.gaps == [(10.4, 3.2)]
    assert "jump" not in warned(session)


@pytest.mark.parametrize("as_arrived", [False, True])
def test_a_jump_forward_is_named_with_a_remedy_that_works(imported, as_arrived):
    streams = eeg(TIMES + 4 * LATE), markers()
    assert "eeg.gapless=true" in warned(imported(*streams, as_arrived=as_arrived))
    assert spikes_at_onsets(imported(*streams, gapless=True)) == RIGHT


@pytest.mark.parametrize(
    ("stamps", "as_arrived", "words"),
    [
        (SENT + 4, True, "From 2 s on, .* about [34] s later than the EEG"),
        (SENT + 4 * (ONSETS > 17), True, "From 18 s on, .* about [34] s later"),
        (SENT + 12, False, "reach 6.0 s beyond the EEG"),
    ],
)
def test_markers_seconds_off_the_eeg_are_named(imported, stamps, as_arrived, words):
    assert re.search(words, warned(imported(eeg(), markers(stamps), as_arrived=as_arrived)))


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (SENT + 300, "two clocks, 302 s apart"),
        (SENT - 10 * (ONSETS > 17), "run backwards: number 5"),
        (changed(SENT, 3, 0), "run backwards: number 4"),
        (changed(SENT, 3, 9e5), "run backwards: number 5"),
    ],
)
def test_a_mistimed_marker_stream_is_refused_only_if_it_is_used(imported, stamps, words):
    streams = eeg(), markers(), markers(stamps, name="Other", text="bad")
    with pytest.raises(InputError, match=words):
        imported(*streams, marker="bad")
    session = imported(*streams)
    assert spikes_at_onsets(session) == RIGHT and words in warned(session)


def test_a_marker_that_is_sent_after_its_trial_is_no_jump_of_the_clock(imported):
    stamps = (SENT[:, None] + [0, 3, 0.5]).ravel()
    texts = np.array([["go"], ["end"], ["summary"]] * 8, object)
    late = replace(markers(), stamps=stamps, values=texts, true_times=np.maximum.accumulate(stamps))
    assert "backwards" in warned(imported(eeg(), late))
    assert "backwards" not in warned(imported(eeg(), late, as_arrived=True))


def test_missing_clock_offsets_are_named(imported):
    session = imported(eeg(TIMES + 1.5, offsets=offsets(-1.5)), markers(offsets=[]))
    assert "'Task' has no clock offsets" in warned(session)


def test_a_restarted_eeg_stream_is_joined(imported):
    later = eeg(rows=slice(3400, None), counter=ROWS - 3400)
    session = imported(later, eeg(rows=slice(2600), counter=ROWS), markers(), as_arrived=True)
    assert spikes_at_onsets(session) == RIGHT and session.gaps == [(10.4, 3.2)]
    with pytest.raises(InputError, match="several streams"):
        imported(eeg(), eeg(), markers())


@pytest.mark.parametrize("claimed", [100, 256, 500])
def test_a_wrong_rate_is_named_with_a_remedy_that_works(imported, claimed):
    streams = eeg(rate=claimed), markers()
    assert "eeg.sampling_hz=250.00" in warned(imported(*streams))
    assert spikes_at_onsets(imported(*streams, sampling_hz=250)) == RIGHT


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("xdf_stamps_jump_back", {}),
        ("xdf_two_channel_strings", {}),
        ("xdf_mentalab_exg", {}),
        ("xdf_multichannel_numeric_markers", {"marker": "5"}),
        ("xdf_eeg_rate_zero", {"eeg": {"sampling_hz": 250, "stream": "Amp"}}),
        ("xdf_two_clocks", {"eeg": {"clock_shift_s": START - UNIX}}),
    ],
)
def test_reported_files_have_their_trials_on_the_spikes(case, name, options):
    assert spikes_at_onsets(case(name, "rec.xdf", **{"marker": "go", **options})) == [200] * 8


def test_reported_files_are_refused_with_the_true_cause(case):
    with pytest.raises(InputError, match=r"two clocks, 1,699,998,998 s apart.*Unix time"):
        case("xdf_two_clocks", "rec.xdf", marker="go")
    with pytest.raises(InputError, match=r"'Amp' declares no sampling rate.* 250\.00 Hz"):
        case("xdf_eeg_rate_zero", "rec.xdf", marker="go")


@pytest.mark.parametrize(("format_", "rest", "code"), [("int32", 0, 7), ("string", "", "7")])
def test_regularly_sampled_markers_are_found(imported, format_, rest, code):
    values = np.full((1800, 1), rest, object)
    values[(ONSETS * 50).astype(int)] = code
    spec = StreamSpec("Port", "Markers", (Channel("m"),), 50, format_)
    session = imported(eeg(), Stream(spec, TIMES[::5], values, TIMES[::5]), marker="7")
    assert spikes_at_onsets(session) == RIGHT and len(session.markers) == 8


@pytest.mark.parametrize(("kind", "rate"), [("Markers", 0.25), ("Codes", 100)])
def test_single_markers_are_found_whatever_rate_they_declare(imported, kind, rate):
    spec = StreamSpec("Task", kind, (Channel("m"),), rate)
    session = imported(eeg(), Stream(spec, SENT, np.full((8, 1), 0.1), SENT), marker="0.1")
    assert spikes_at_onsets(session) == RIGHT


def test_many_short_losses_are_not_taken_for_a_wrong_rate(imported):
    session = imported(eeg(rows=ROWS % 700 < 690), markers())
    assert spikes_at_onsets(session) == RIGHT and "sampling_hz" not in warned(session)


def test_markers_that_are_not_utf8_can_be_found(load, tmp_path):
    path = stamped_files.write(tmp_path / "a.xdf", eeg(), markers(text="gr#n"))
    path.write_bytes(path.read_bytes().replace(b"gr#n", "grün".encode("cp1252")))
    table = pd.DataFrame({"duration": 3, "attended_hz": [10, 15] * 4})
    session = load(path, table, "tagging", marker="gr*n")
    assert spikes_at_onsets(session) == RIGHT and "not UTF-8" in warned(session)


def test_the_eeg_is_chosen_among_other_streams_which_are_named(imported):
    def other(name, kind, rate):
        spec = StreamSpec(name, kind, (Channel("a"), Channel("b")), rate)
        return Stream(spec, TIMES[::5], stamped_files.samples()[::5], TIMES[::5])

    others = other("Eye", "Gaze", 0), other("Amp-Impedance", "EEG", 50), other("Acc", "ORN", 50)
    others += (other("Diode", "Trigger", 50),)
    session = imported(*others, eeg(kind="ExG"), markers())
    assert spikes_at_onsets(session) == RIGHT
    assert re.fullmatch(
        r".*Left out: 'Eye' .*'Amp-Impedance' .*'Acc' .*'Diode'[^|]*", warned(session)
    )


def each_channel(template):
    return "".join(template.format(name) for name in ("O1", "Oz"))


NAMED = each_channel("<channel><label>{}</label></channel>")
SCALED = each_channel("<channel><label>{}</label><scaling_factor>0.5</scaling_factor></channel>")


@pytest.mark.parametrize(
    ("desc", "format_", "uv", "words"),
    [
        (each_channel("<channel><name>{}</name><units>mV</units></channel>"), "float32", 1e3, "^$"),
        (f"<channels>{each_channel('<label>{}</label>')}</channels>", "float32", 1, "^$"),
        (f"<channels>{NAMED}</channels><unit>volts</unit>", "float32", 1e6, "^$"),
        (f"<channels>{NAMED}<channel/></channels>", "float32", 1, "2 channels, but describes 3"),
        (f"<channels>{SCALED}</channels>", "int16", 0.5, "^$"),
        (f"<channels>{SCALED}</channels>", "float32", 1, "0.5. It was not applied"),
    ],
)
def test_descriptions_that_are_not_standard(imported, desc, format_, uv, words):
    stream = eeg()
    spec = replace(stream.spec, format=format_)
    xml = re.sub("<desc>.*</desc>", f"<desc>{desc}</desc>", spec.to_xml())
    session = imported(replace(stream, spec=spec, values=stream.values / uv, xml=xml), markers())
    assert spikes_at_onsets(session) == RIGHT and re.search(words, warned(session))


@pytest.mark.parametrize("name", ["a.xdfz", "a.xdf.gz"])
def test_a_packed_file_is_read_and_leaves_nothing_behind(load, tmp_path, monkeypatch, name):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    plain = stamped_files.write(tmp_path / "a.xdf", eeg(), markers())
    (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes(), 1))
    np.testing.assert_allclose(load(tmp_path / name).eeg().T, stamped_files.samples(), atol=1e-4)
    gc.collect()
    assert not list(tmp_path.glob("sidelong-*"))


def test_samples_with_and_without_stamps_are_read_as_pyxdf_reads_them(tmp_path):
    path, rng = (
        stamped_files.write(tmp_path / "a.xdf", eeg(rows=slice(1))),
        np.random.default_rng(2),
    )
    with path.open("ab") as file:
        for share in (0, 0.01, 0.5, 0.95):
            body = b"".join(
                (struct.pack("<Bd", 8, rng.random()) if rng.random() < share else b"\0")
                + rng.choice([0, 8], 8).astype("u1").tobytes()  # values that look like flags
                for _ in range(200)
            )
            file.write(struct.pack("<BIHIBI", 4, 11 + len(body), 3, 1, 4, 200) + body)
    (expected,), _ = pyxdf.load_xdf(path, dejitter_timestamps=False, synchronize_clocks=False)
    times, values = read_xdf(path).streams[1].read()
    np.testing.assert_allclose(times, expected["time_stamps"], rtol=0, atol=1e-9)
    np.testing.assert_array_equal(values, expected["time_series"])
