"""Run jobs in this process, on this computer's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sidelong.session.errors import InputError

Item = TypeVar("Item")
Out = TypeVar("Out")

_CONNECT_S = 10


def run_jobs(
    function: Callable[[Item], Out],
    items: Sequence[Item],
    jobs: int = 1,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Out]]:
    """Yield each item's index and result as it finishes. `function` must be importable."""
    if scheduler is not None:
        yield from _on_cluster(function, items, scheduler)
        return
    parallel = Parallel(max(1, min(jobs, len(items))), return_as="generator_unordered")
    try:
        yield from parallel(delayed(_single_threaded)(function, *pair) for pair in enumerate(items))
    except BrokenExecutor:
        raise InputError(
            "A worker was stopped, most likely for lack of memory. Run again with fewer --jobs."
        ) from None


def start_job(function: Callable[[Item], Out], item: Item) -> Callable[[], Out]:
    """Begin one job in another process, and return a function that waits for its result."""
    running = Parallel(2, return_as="generator")([delayed(_single_threaded)(function, 0, item)])

    def result() -> Out:
        try:
            found: Out = dict(running)[0]
        except BrokenExecutor:
            return function(item)  # the worker most likely lacked memory, so run it here
        return found

    return result


def _single_threaded(function: Callable[[Item], Out], index: int, item: Item) -> tuple[int, Out]:
    # Threaded linear algebra sums in another order, and results would depend on the machine.
    with threadpool_limits(1):
        return index, function(item)


def _on_cluster(
    function: Callable[[Item], Out], items: Sequence[Item], address: str
) -> Iterator[tuple[int, Out]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install sidelong[cluster].") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at '{address}' ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
    with client:
        submit = partial(client.submit, _single_threaded, function, pure=False)
        futures = (submit(index, item) for index, item in enumerate(items))
        try:
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except KilledWorker:
            raise InputError(
                "A job stopped every Dask worker that tried it, most likely for lack of memory. "
                "Give the workers more, or one thread each."
            ) from None
