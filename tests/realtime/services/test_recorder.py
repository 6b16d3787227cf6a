"""The recorder loses and repeats nothing, even if the disk fills or the first recorder dies."""

import errno
import threading
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sidelong.realtime.services import recorder as module
from sidelong.realtime.services.recorder import Recorder, TakeOver, WrittenUntil, _stand_by
from sidelong.session.storage.folder import stream_files
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream
from sidelong.session.storage.xdf import XdfWriter, read_xdf

EEG = StreamSpec("amp", "EEG", (Channel("Oz"),), 100.0)


class Stream:
    """An inlet whose sample n is n, with stamps that repeat and step back as real ones do."""

    lost, offset_s, xml = False, 0.0, None

    def __init__(self, spec):
        self.spec, self.sent, self.pulled = spec, 0, 0

    def pull_raw(self):
        numbers, self.pulled = np.arange(self.pulled, self.sent), self.sent
        values = numbers.astype(str).astype(object) if self.spec.format == "string" else numbers
        return 1 + (numbers // 2 - 3 * (numbers % 5 == 0)) / 100, values[:, None]


def stored(folder, spec):
    files = map(read_xdf, stream_files(folder))
    streams = [each for file in files for each in file.streams.values() if each.spec == spec]
    return [int(value) for stream in streams for value in stream.read()[1][:, 0]]


@given(
    st.integers(0, 60),
    st.integers(0, 60),
    st.sampled_from([EEG, sidelong_stream(StreamRole.MARKERS)]),
)
def test_the_spare_goes_on_at_the_sample_after_the_last_one_written(
    tmp_path_factory, written, unwritten, spec
):
    folder = tmp_path_factory.mktemp("session")
    first, spare, one, other = Recorder(folder, 1), Recorder(folder, 1), Stream(spec), Stream(spec)
    one.sent, other.sent = written, written + unwritten
    first.pull([one], 0)
    first.write(0)
    spare.pull([other], 0)
    spare.skip_written()
    other.sent += 5
    spare.pull([other], 1)
    spare.write(1)
    first.close()
    spare.close()
    assert stored(folder, spec) == list(range(other.sent))


def test_the_first_samples_time_is_not_that_of_the_burst_that_it_came_in(tmp_path):
    recorder, inlet = Recorder(tmp_path, 1), Stream(EEG)
    for stamps in (np.full(25, 50.25), 50.25 + np.arange(25) / 100):
        inlet.pull_raw = lambda stamps=stamps: (stamps, np.zeros((25, 1)))
        recorder.pull([inlet], 0)
        recorder.write(0)
    recorder.close()
    assert round(recorder.first_sample, 6) == 50


def test_the_spare_keeps_what_the_first_could_not_write_however_old(tmp_path, monkeypatch):
    """The first has written what came in 100 s, and then nothing for another 100 s."""
    first, spare, one, other = (
        Recorder(tmp_path, 1),
        Recorder(tmp_path, 1),
        Stream(EEG),
        Stream(EEG),
    )
    one.sent = 1000
    first.pull([one], 100)
    first.write(100)
    first.close()

    def receive(_):
        other.sent += 10
        written_until = min(other.sent / 10, first.written_until)
        return TakeOver() if other.sent == 2000 else WrittenUntil(written_until)

    monkeypatch.setattr(module, "LslClock", lambda: SimpleNamespace(now=lambda: other.sent / 10))
    parent = SimpleNamespace(stop=threading.Event(), receive=receive, report_progress=lambda: None)
    assert _stand_by(parent, spare, SimpleNamespace(inlets=lambda: [other]))
    assert spare._buffers[other].blocks[0][0] == 70, "it forgets the rest"
    spare.skip_written()
    spare.write(200)
    spare.close()
    assert stored(tmp_path, EEG) == list(range(2000))


def test_a_full_disk_is_a_fault_until_everything_is_written(tmp_path):
    class Disk(XdfWriter):
        full = False

        def _append(self, data):
            if Disk.full:
                raise OSError(errno.ENOSPC, "No space left on device")
            super()._append(data)

    recorder, stream, faults = Recorder(tmp_path, 1, Disk), Stream(EEG), []
    for step in range(200):
        Disk.full = step < 3 or 50 <= step < 150
        stream.sent += 10
        recorder.pull([stream], step / 10)
        recorder.write(step / 10)
        faults.append(recorder.disk_error)
        assert (faults[-1] is not None) == Disk.full
    recorder.close()
    assert "No space left" in faults[0]
    assert stored(tmp_path, EEG) == list(range(2000))
