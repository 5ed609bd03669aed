"""Hands the rows of a sweep, a batch at a time, to this process, to helper processes or to an executor."""

import multiprocessing
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from typing import Any

import loky

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import ComputationError, EngineUnavailableError, InputError, VivaxdynError
from vivaxdyn.scan.evaluation import Batch, Evaluator, Plan, measure_batch

#: About how many seconds a helper process takes to start. A sweep with less than twice this to do stays at home.
STARTUP = 1.0

_BATCH_SECONDS = 0.1
_LARGEST_BATCH = 2000
_QUEUED_FOR_A_WORKER = 3
_MOST_RESTARTS = 3
_CONNECTION_SECONDS = 10


class Dispatch:
    """Calls `enter` once for each batch. Only a few batches are under way at a time, so memory stays flat."""

    def __init__(self, plan: Plan, points: Floats, gaps: Sequence[range], enter: Callable[[Batch], None]) -> None:
        self._packed, self._points, self._enter = pickle.dumps(plan), points, enter
        self._gaps, self._left = deque(gaps), sum(map(len, gaps))
        self._pending: dict[Future[Batch], range] = {}
        self._size = 1
        self._paces: deque[float] = deque(maxlen=5)

    def locally(self, evaluator: Evaluator, workers: int) -> None:
        """This process is one of the workers, so no time is lost while the others start."""
        helpers = 0 if multiprocessing.current_process().daemon else workers - 1
        while self._left and not (helpers and self._seconds_left() > 2 * STARTUP):
            self._work(evaluator, 1)
        restarts = 0
        while self._left:
            helpers = min(helpers, self._left, 1 + int(self._seconds_left() / (STARTUP + 1e-3)))
            pool = loky.get_reusable_executor(helpers, env={"OPENBLAS_NUM_THREADS": "1"})
            try:
                self._share(pool, helpers, evaluator)
            except BrokenExecutor as failure:
                restarts += 1
                if restarts > _MOST_RESTARTS:
                    message = "Worker processes keep dying, perhaps for lack of memory. Try fewer workers."
                    raise ComputationError(message) from failure
            except BaseException:
                pool.shutdown(kill_workers=True)
                raise

    def remotely(self, executor: Executor, workers: Callable[[], int]) -> None:
        """`workers` is asked again and again, as a cluster may grow."""
        try:
            with self._reclaiming():
                while self._left or self._pending:
                    self._submit(executor, workers())
                    self._collect(timeout=None)
        except VivaxdynError:
            raise
        except (Exception, CancelledError) as failure:
            raise ComputationError(f"The executor failed: {type(failure).__name__}: {failure}") from failure

    def _share(self, pool: Executor, helpers: int, evaluator: Evaluator) -> None:
        with self._reclaiming():
            while self._left or self._pending:
                self._submit(pool, helpers)
                if self._left:
                    self._work(evaluator, helpers + 1)
                self._collect(timeout=0 if self._left else None)

    @contextmanager
    def _reclaiming(self) -> Iterator[None]:
        """After a failure, keep the batches that were finished and put the others back."""
        try:
            yield
        finally:
            while self._pending:
                future, rows = self._pending.popitem()
                if future.done() and not future.cancelled() and not future.exception():
                    self._record(future.result())
                else:
                    future.cancel()
                    self._put_back(rows)

    def _submit(self, executor: Executor, workers: int) -> None:
        # Near the end, a queue at one worker would leave the others idle.
        while self._left and len(self._pending) < workers * (_QUEUED_FOR_A_WORKER if self._left > 2 * workers else 1):
            rows = self._take(workers + 1)
            try:
                future = executor.submit(measure_batch, self._packed, rows.start, self._points[rows.start : rows.stop])
            except BaseException:
                self._put_back(rows)
                raise
            self._pending[future] = rows

    def _collect(self, timeout: float | None) -> None:
        for future in wait(self._pending, timeout, FIRST_COMPLETED).done:
            batch = future.result()
            del self._pending[future]
            self._record(batch)

    def _work(self, evaluator: Evaluator, workers: int) -> None:
        rows = self._take(workers)
        self._record(evaluator.batch(rows.start, self._points[rows.start : rows.stop]))

    def _record(self, batch: Batch) -> None:
        self._enter(batch)
        self._paces.append(batch.seconds / len(batch.values))
        self._size = max(int(min(_BATCH_SECONDS / (self._pace() + 1e-9), 4 * self._size, _LARGEST_BATCH)), 1)

    def _take(self, workers: int) -> range:
        gap = self._gaps.popleft()
        size = min(self._size, 1 + self._left // (2 * workers))
        if gap[size:]:
            self._gaps.appendleft(gap[size:])
        self._left -= len(gap[:size])
        return gap[:size]

    def _put_back(self, rows: range) -> None:
        self._gaps.appendleft(rows)
        self._left += len(rows)

    def _pace(self) -> float:
        """Seconds for a point: the lower median, as the first batch of each process also pays for compiling."""
        return sorted(self._paces)[(len(self._paces) - 1) // 2]

    def _seconds_left(self) -> float:
        return self._left * self._pace() if len(self._paces) > 1 else 0.0


@contextmanager
def connected(executor: Any, workers: int | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor, and a count of its workers, from an executor, a Dask client or a Dask scheduler's address."""
    if isinstance(executor, str):
        with _client(executor) as client, connected(client, workers) as connection:
            yield connection
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False), lambda: workers or max(sum(executor.nthreads().values()), 1)
    elif hasattr(executor, "submit"):
        count = workers or getattr(executor, "_max_workers", None) or loky.cpu_count()
        yield executor, lambda: count
    else:
        raise InputError("executor must be a concurrent.futures executor, a Dask client or a Dask scheduler's address.")


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise EngineUnavailableError("A scheduler needs Dask: pip install 'vivaxdyn[cluster]'.") from None
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at '{address}': {error}. Check the address.") from None
