"""A lab's script in plain pylsl, which knows nothing of Sidelong. It sends the EEG too.

    python outside_script.py PLAN.npz

It begins the moment its streams have a consumer, and exits 0.2 s after its last sample. The file
has `samples` (samples, channels) in µV, `labels`, `rate_hz`, `speed` (times real time), and the
markers' `times` from the first sample and `texts`. The text RESTART makes a new marker outlet. With
`extra`, a second stream of type EEG carries the samples negated.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pylsl

CHUNK_S, PATIENCE_S = 0.125, 200


def signal_outlet(name, labels, rate_hz):
    info = pylsl.StreamInfo(name, "EEG", len(labels), rate_hz, "float32", name)
    info.set_channel_labels(labels)
    return pylsl.StreamOutlet(info)


def marker_outlet():
    return pylsl.StreamOutlet(pylsl.StreamInfo("MyTask", "Markers", 1, 0, "string", "my-task"))


def main(path):
    plan = dict(np.load(path))
    rate_hz, labels, samples = float(plan["rate_hz"]), plan["labels"].tolist(), plan["samples"]
    assert pylsl.resolve_byprop("name", "Sidelong-Attention", timeout=PATIENCE_S), "before any EEG"
    signals = [
        signal_outlet(name, labels, rate_hz) for name in ["Amp", "Extra"][: 1 + plan["extra"]]
    ]
    markers = marker_outlet() if len(plan["times"]) else None
    assert all(each.wait_for_consumers(PATIENCE_S) for each in [*signals, markers] if each)
    first_s, size = pylsl.local_clock(), round(CHUNK_S * rate_hz)
    waiting = list(zip(plan["times"].tolist(), plan["texts"].tolist(), strict=True))
    for start in range(0, len(samples), size):
        time.sleep(max(0, first_s + (start + size) / rate_hz / plan["speed"] - pylsl.local_clock()))
        chunk = samples[start : start + size].astype(np.float32)
        for sign, outlet in zip((1, -1), signals, strict=False):
            outlet.push_chunk(sign * chunk, first_s + (start + len(chunk) - 1) / rate_hz)
        last = start + size >= len(samples)
        while waiting and (last or waiting[0][0] < (start + size) / rate_hz):
            at_s, text = waiting.pop(0)
            if text == "RESTART":
                time.sleep(0.2)  # liblsl drops what an outlet has not sent when it closes
                markers = None
                markers = marker_outlet()
                assert markers.wait_for_consumers(PATIENCE_S)
            else:
                markers.push_sample([text], first_s + at_s)
    time.sleep(0.2)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
