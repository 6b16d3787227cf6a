"""A plain PsychoPy experiment for `sidelong listen design.toml`. It imports nothing of Sidelong.

    python psychopy_script.py [TRIALS]

Two discs flicker. The fixation mark grows while the decoder finds attention on the cued one.
Flicker can provoke seizures in photosensitive people. Escape ends it at once.
"""

import math
import random
import sys

import pylsl
from psychopy import core, event, monitors, visual

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
DISCS = {"left": (-6, 13), "right": (6, 17)}  # degrees and Hz, as in design.toml
CUE_S, FLICKER_S, OLDEST_S = 1.0, 3.0, 0.5

markers = pylsl.StreamOutlet(pylsl.StreamInfo("MyTask", "Markers", 1, 0, "string", "my-task"))
print("Waiting for sidelong listen ...")
attention = pylsl.StreamInlet(
    pylsl.resolve_byprop("name", "Sidelong-Attention")[0], processing_flags=pylsl.proc_clocksync
)
names = attention.info().get_channel_labels()
attention.pull_sample()  # the first comes when the decoder is ready
markers.wait_for_consumers(pylsl.FOREVER)

screen = monitors.Monitor("example", width=53, distance=80)  # measure your own, in cm
screen.setSizePix((1920, 1080))
window = visual.Window((1920, 1080), monitor=screen, units="deg", fullscr=True, checkTiming=False)
discs = {name: visual.Circle(window, radius=2, pos=(x, 0)) for name, (x, _) in DISCS.items()}
mark = visual.Circle(window, radius=0.2, fillColor="black")
cues = {  # triangles that point to a disc
    name: visual.ShapeStim(window, vertices=[(0, 0.3), (0, -0.3), (x / 10, 0)], fillColor="black")
    for name, (x, _) in DISCS.items()
}


def flicker(target):
    """Show one trial. Returns the last probability of the target, or None after Escape."""
    p, stamp, began = math.nan, -math.inf, pylsl.local_clock()
    window.callOnFlip(markers.push_sample, ["go"])  # stamped when the discs appear
    while (now := pylsl.local_clock()) < began + FLICKER_S:
        rows, stamps = attention.pull_chunk()  # never waits
        if stamps:
            p, stamp = rows[-1][names.index(target)], stamps[-1]
        usable = not math.isnan(p) and now - stamp < OLDEST_S
        mark.radius = 0.2 + 0.4 * p if usable else 0.2
        for name, (_, hz) in DISCS.items():
            discs[name].fillColor = [math.sin(2 * math.pi * hz * (now - began))] * 3
            discs[name].draw()
        mark.draw()
        window.flip()
        if event.getKeys(["escape"]):
            return None
    window.callOnFlip(markers.push_sample, ["stop"])
    window.flip()
    return p


for target in random.sample([*DISCS] * TRIALS, TRIALS):
    markers.push_sample([f"cue/{target}"])
    cues[target].draw()
    window.flip()
    core.wait(CUE_S)
    if (p := flicker(target)) is None:
        break
    print(f"p({target}) = {p:.2f}")
else:
    markers.push_sample(["done"])
window.close()
core.wait(0.5)  # LSL drops a marker that it has not sent when the script ends
