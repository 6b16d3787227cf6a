"""An amplifier's connector in plain pylsl, which knows nothing of Sidelong.

    python outside_amplifier.py RECORDING.npz HOLD_S

The file has `samples` (samples, channels) in µV, `labels`, `rate_hz` and `triggers` (a code for
each sample, -1 for none). The stream has no sample counter. It repeats the recording's last
seconds until a line comes on standard input, answers with the time at which the recording's first
sample will be taken, plays it, and repeats the end again until standard input is closed.
"""

import sys
import threading
import time

import numpy as np
import pylsl

CHUNK, EVERY_S, REPEATED_S = 5, 0.5, 2


def main(path, hold_s):
    stored = np.load(path)
    rate_hz, labels = float(stored["rate_hz"]), stored["labels"].tolist()
    rows = np.column_stack((stored["samples"], stored["triggers"])).astype(np.float32)
    filler = rows[-round(REPEATED_S * rate_hz) :].copy()
    filler[:, -1] = -1
    info = pylsl.StreamInfo("actiCHamp-1234", "EEG", len(labels) + 1, rate_hz, "float32", "1234")
    info.set_channel_labels([*labels, "Markers"])
    info.set_channel_types([*["EEG"] * len(labels), "Markers"])
    info.set_channel_units([*["microvolts"] * len(labels), ""])
    outlet, asked, done = pylsl.StreamOutlet(info), threading.Event(), threading.Event()

    def listen():
        for _ in sys.stdin:
            asked.set()
        done.set()

    threading.Thread(target=listen, daemon=True).start()
    began = reading = pylsl.local_clock()
    sent, first = 0, None
    while not done.is_set():
        if asked.is_set() and first is None:
            first = sent + round(rate_hz)
            print(began + first / rate_hz, flush=True)
        elapsed_s = pylsl.local_clock() - began
        if (into_s := elapsed_s % EVERY_S) < hold_s:
            elapsed_s -= into_s
        if sent + CHUNK - 1 > elapsed_s * rate_hz:
            time.sleep(0.002)
            continue
        chunk = [
            rows[n - first] if first and 0 <= n - first < len(rows) else filler[n % len(filler)]
            for n in range(sent, sent + CHUNK)
        ]
        outlet.push_chunk(np.array(chunk), reading)  # the time of the push before, as the vendor's
        sent, reading = sent + CHUNK, pylsl.local_clock()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
