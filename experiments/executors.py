"""Run tasks on local processes or on a Dask cluster. Both yield each task's position and result as it ends."""

import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle

from adn_env import InputError
from experiments.worker import Played, Task, Worker

CONNECT_S = 10
CLEAN_UP_S = 3
Results = Generator[tuple[int, Played], None, None]


class _Child(NamedTuple):
    """The process to which a Dask worker's thread hands its episodes."""

    run_id: str  # the run that it serves
    worker: Worker


# In a Dask worker's process: each thread's last child, and the runs that are over.
_dask_children: dict[int, _Child] = {}
_ended_runs: set[str] = set()


def run_locally(tasks: Sequence[Task], n_workers: int) -> Results:
    """Closing the generator ends the processes at once.

    Args:
        tasks: What to play.
        n_workers: At most this many processes play at a time.
    """
    workers = [Worker() for _ in range(min(n_workers, len(tasks)))]
    idle = list(workers)

    def run(position: int) -> tuple[int, Played]:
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


def _run_on_dask_worker(position: int, task: bytes, run_id: str) -> tuple[int, Played]:
    """Each run gets new children, since an earlier one's hold the modules and weights of its day."""
    thread = threading.get_ident()
    child = _dask_children.get(thread)
    if child is None or child.run_id != run_id:
        if child is not None:
            child.worker.close()
        child = _Child(run_id=run_id, worker=Worker())
        _dask_children[thread] = child
    if run_id in _ended_runs:
        child.worker.close()
    return position, child.worker.run(cloudpickle.loads(task))


def _end_on_dask_worker(run_id: str) -> None:
    _ended_runs.add(run_id)
    for child in list(_dask_children.values()):
        if child.run_id == run_id:
            child.worker.close()


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("Dask is not installed; install adn-env with its `cluster` extra") from None
    try:
        if scheduler.endswith(".json"):
            open(scheduler).close()  # Dask would wait for it without end
            return distributed.Client(scheduler_file=scheduler, timeout=CONNECT_S, set_as_default=False)
        return distributed.Client(address=scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler {scheduler}: cannot connect: {error}") from None


def run_on_dask(tasks: Sequence[Task], scheduler: str) -> Results:
    """Closing the generator ends the episodes that are being played.

    Args:
        tasks: What to play.
        scheduler: An address, or the file that `dask scheduler --scheduler-file` wrote.
    """
    with _connect(scheduler) as client:
        import distributed

        run_id = uuid.uuid4().hex
        futures = client.map(
            _run_on_dask_worker,
            range(len(tasks)),
            [cloudpickle.dumps(task) for task in tasks],
            run_id=run_id,
            pure=False,
        )
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"the cluster lost its scheduler or too many workers: {error}") from None
        finally:
            with suppress(Exception):  # the cluster may be gone, and what was played is stored
                client.cancel(futures)
                client.run(_end_on_dask_worker, run_id, on_error="ignore", callback_timeout=CLEAN_UP_S)
