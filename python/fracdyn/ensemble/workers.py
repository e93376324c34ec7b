"""Hands chunks to threads or to an executor, a few at a time."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from fracdyn.common.checks import show, whole_number
from fracdyn.common.machine import instruction_set, usable_cores
from fracdyn.ensemble.chunk import Results, compute_chunk
from fracdyn.ensemble.plan import Plan, Region
from fracdyn.integrate.batch import core_system


class Workers:
    def __init__(self, threads: int | None, executor: Any) -> None:
        self.is_local = executor is None
        self.count = (
            usable_cores() if threads is None else whole_number("threads", threads, 1, 4096)
        )
        self._executor = executor
        self._stop = threading.Event()
        self._partly_done: dict[int, float] = {}  # members of each thread's chunk
        if executor is None:
            return
        if threads is not None:
            raise ValueError(f"threads={threads} does not apply with an executor. Remove one.")
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):  # a Dask client
            self.count = max(self.count, sum(executor.nthreads().values()))
            self._executor = executor.get_executor(pure=False)
        elif isinstance(executor, futures.Executor):
            # The interface has no way to ask, but the standard pools all have this field.
            self.count = getattr(executor, "_max_workers", max(self.count, 16))
        else:
            raise TypeError(
                "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
                f"but got {show(executor)}."
            )

    def _poll(self, members: float) -> None:
        if self._stop.is_set():
            raise futures.CancelledError
        self._partly_done[threading.get_ident()] = members

    def _compute_here(self, part: Plan) -> Results:
        self._poll(0)
        results = compute_chunk(part, self._poll)
        self._poll(0)
        return results

    def run(
        self,
        plan: Plan,
        regions: Iterator[Region],
        keep: Callable[[Region, Results], None],
        report: Callable[[float], None],
    ) -> None:
        """Calls `keep` with each chunk, and often `report` with the members done beside those."""
        running: dict[futures.Future[Results], Region] = {}
        with contextlib.ExitStack() as stack:
            executor = self._executor
            if self.is_local:
                core_system(
                    plan.problem, instruction_set(), plan.in_lanes
                )  # compiled once, not in every thread
                executor = stack.enter_context(futures.ThreadPoolExecutor(self.count))
            try:
                while True:
                    for region in itertools.islice(regions, 2 * self.count - len(running)):
                        work = self._compute_here if self.is_local else compute_chunk
                        running[executor.submit(work, plan.part(region))] = region
                    if not running:
                        return
                    for future in futures.wait(running, 0.05, futures.FIRST_COMPLETED).done:
                        keep(running.pop(future), future.result())
                    report(sum(self._partly_done.copy().values()))
            finally:
                self._stop.set()
                for future in running:
                    future.cancel()
