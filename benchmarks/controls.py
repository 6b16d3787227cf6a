"""How often each control of `analyze` catches its fake, fires in vain, and passes a true effect.

python benchmarks/controls.py [CONTROL...]
"""

import pkgutil
import sys
from importlib import import_module

import fakes
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits


def main(names: list[str]) -> None:
    print("| Control | Simulated groups | Counted | Share (95% interval) | Target |")
    print("|---|---|---|---|---|")
    for name in names or [module.name for module in pkgutil.iter_modules(fakes.__path__)]:
        for rate in import_module(f"fakes.{name}").rates():
            low, high = binomtest(int(rate.count), rate.groups).proportion_ci(method="wilson")
            share = f"{rate.count / rate.groups:.0%} of {rate.groups} ({low:.0%} to {high:.0%})"
            row = (rate.control, rate.data, rate.outcome, share, rate.target)
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
