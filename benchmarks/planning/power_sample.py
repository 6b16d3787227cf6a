"""Run `sidelong power shift`, but simulate only its first sessions and make up the others' results.

python power_sample.py SESSIONS FOLDER

FOLDER/not-simulated.txt gets the wall and CPU seconds that the others would have taken.
"""

import sys
import time
from contextlib import closing
from itertools import islice, product
from pathlib import Path

import numpy as np

from sidelong.cli import main
from sidelong.power import pool, run


def sampled_pool(plan, *arguments):
    began = np.array([time.perf_counter(), time.process_time()])
    with closing(pool.measure_pool(plan, *arguments)) as sessions:
        *_, (member, measured, _) = islice(sessions, count)
    each_s = ([time.perf_counter(), time.process_time()] - began) / count
    np.savetxt(folder / "not-simulated.txt", each_s * (plan.pool * len(plan.effect_sizes) - count))
    rng = np.random.default_rng(0)
    for number, size in product(range(1, plan.pool + 1), plan.effect_sizes):
        made_up = {key: rng.normal(size) for key in measured}
        yield type(member)(plan, number, size, None), made_up, False


if __name__ == "__main__":
    count, folder = int(sys.argv[1]), Path(sys.argv[2])
    run.measure_pool = sampled_pool
    sys.argv[1:] = ["power", "shift", "--out", str(folder)]
    main()
