"""Run tasks on local processes or on a Dask cluster. Both yield each task's position and episode as it ends."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import cloudpickle

from adn_env import InputError
from experiments.episode import Episode
from experiments.worker import Task, Worker

CONNECT_S = 10
Results = Generator[tuple[int, Episode], None, None]
_on_this_thread = threading.local()


def run_locally(tasks: Sequence[Task], n_workers: int) -> Results:
    workers = [Worker() for _ in range(min(n_workers, len(tasks)))]
    idle = list(workers)

    def run(position: int) -> tuple[int, Episode]:
        worker = idle.pop()
        try:
            return position, worker.run(tasks[position])
        finally:
            idle.append(worker)

    pool = ThreadPoolExecutor(len(workers))
    try:
        for future in as_completed(pool.submit(run, position) for position in range(len(tasks))):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _run_on_dask_worker(position: int, task: bytes) -> tuple[int, Episode]:
    if not hasattr(_on_this_thread, "worker"):
        _on_this_thread.worker = Worker()
    return position, _on_this_thread.worker.run(cloudpickle.loads(task))


def run_on_dask(tasks: Sequence[Task], scheduler: str) -> Results:
    """`scheduler` is an address, or the file that `dask scheduler --scheduler-file` wrote."""
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed; install adn-env with its `cluster` extra") from None
    where = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    try:
        if "scheduler_file" in where:
            open(scheduler).close()  # Dask would wait for it without end
        client = distributed.Client(**where, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {scheduler}: cannot connect: {error}") from None
    with client:
        futures = client.map(_run_on_dask_worker, range(len(tasks)), list(map(cloudpickle.dumps, tasks)), pure=False)
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"the cluster lost its scheduler or too many workers: {error}") from None
