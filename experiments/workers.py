"""Run a function on many items, in local processes or on a Dask cluster. Results come as they finish."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar

Item = TypeVar("Item")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# glibc hands a freed tensor's pages back to the system, and asking for them again takes up to a third of an update.
_KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_CONNECT_SECONDS = 10
_WAIT_SECONDS = 0.5  # on Windows a wait without a limit does not hear Ctrl-C


def locally(function: Callable[[Item], Any], items: Sequence[Item], jobs: int) -> Generator[tuple[Item, Any]]:
    """Yield each item with its result or exception. Each job has a pool of its own, so a crash costs one item."""
    waiting = list(reversed(items))
    running: dict[Future[Any], tuple[Item, ProcessPoolExecutor]] = {}

    def start(pool: ProcessPoolExecutor | None) -> None:
        pool = pool or Worker()
        item = waiting.pop()
        running[pool.submit(function, item)] = item, pool

    try:
        for _ in range(min(jobs, len(items))):
            start(None)
        while running:
            for future in wait(running, _WAIT_SECONDS, return_when=FIRST_COMPLETED).done:
                item, pool = running.pop(future)
                error = future.exception()
                broken = isinstance(error, BrokenProcessPool)
                if waiting:
                    start(None if broken else pool)
                if broken or not any(pool is other for _, other in running.values()):
                    pool.shutdown(wait=False)
                yield item, error or future.result()
    finally:
        for _, pool in running.values():
            for process in pool._processes.values():  # noqa: SLF001 - `kill_workers` needs Python 3.14
                process.kill()
            pool.shutdown()


class Worker(ProcessPoolExecutor):
    """One local process, which keeps its state from call to call."""

    def __init__(self) -> None:
        super().__init__(1, multiprocessing.get_context("spawn"), _follow_parent)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        if self._processes:
            return super().submit(function, *arguments, **keywords)
        with _as_a_worker_starts():  # the first call starts the process
            return super().submit(function, *arguments, **keywords)


@contextmanager
def cluster(address: str) -> Generator[Any]:
    """A client of the Dask scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs Dask: install distlqr with its [dask] extra") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def on_cluster(function: Callable[[Item], Any], items: Sequence[Item], client: Any) -> Generator[tuple[Item, Any]]:
    """The same on a cluster, which gives a lost worker's items to the others.

    Dask blames every item that a dying worker held, and gives up on them together. So each of those runs again alone.
    """
    import distributed

    suspects = []
    for item, result in _submitted(function, items, client):
        if isinstance(result, distributed.KilledWorker):
            suspects.append((item, result))
        else:
            yield item, result
    for item, result in suspects:
        yield from [(item, result)] if len(suspects) == 1 else _submitted(function, [item], client)


def _submitted(function: Callable[[Item], Any], items: Sequence[Item], client: Any) -> Generator[tuple[Item, Any]]:
    import distributed

    futures = {client.submit(function, item, pure=False): item for item in items}
    for future in distributed.as_completed(list(futures), loop=client.loop):
        try:
            result = future.result()
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise ValueError("the Dask scheduler was lost; run the same command again to resume") from error
            result = error
        item = futures.pop(future)
        future.release()  # or the cluster would compute it again if its worker were lost
        yield item, result


@contextmanager
def _as_a_worker_starts() -> Generator[None]:
    """Libraries read these variables as they load. Without the blank `__main__` the user's script would run again."""
    wanted = dict.fromkeys(_THREAD_LIMITS, "1") | _KEEP_PAGES
    unset = {name: value for name, value in wanted.items() if name not in os.environ}
    main = sys.modules["__main__"]
    os.environ.update(unset)
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in unset:
            del os.environ[name]


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
