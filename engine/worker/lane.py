"""All of one model's work in one worker. Lanes run side by side, each on its own thread."""

import asyncio
import logging
import random
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import get_args

from engine.store import Store
from engine.store.job import Job, Kind, Mark
from engine.store.vitals import LAG_SECONDS, UPDATE_SECONDS
from engine.worker.update import Memory, Updater

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.1
_MOST_MARKS = 256
_COMPILING_SECONDS = 120
_REFINING_SHARE = 0.1
"""Of a lane's time, while readings wait. Without it, a busy model would never settle."""


class StuckError(Exception):
    """A thread hangs, and only a new process can be rid of it."""


@dataclass
class Shared:
    """What the lanes of a worker have in common."""

    name: str
    store: Store
    threads: Executor
    update_timeout: float
    takeover_after: float
    memory: Memory = field(default_factory=Memory)
    counts: dict[str, float] = field(default_factory=dict)


class Lane:
    def __init__(self, model: str, shared: Shared) -> None:
        self._model, self._shared, self._work = model, shared, shared.store.work
        self._updater = Updater(model, shared.memory)
        self._held: dict[Kind, dict[str, Mark]] = {kind: {} for kind in get_args(Kind)}
        self._batch: dict[Kind, int] = dict.fromkeys(get_args(Kind), 16)
        self._refine_after = 0.0
        self._warm = False
        self._running: tuple[Job, float] | None = None

    @property
    def marks(self) -> Iterator[Mark]:
        return (mark for held in self._held.values() for mark in held.values())

    async def run(self, queues: dict[str, list[int]]) -> bool:
        """Work until nothing is left, and say if there was any. `queues` is where marks are now."""
        worked = False
        while True:
            busy = await self._turn("update", queues) | await self._turn("bulk", queues)
            began = time.monotonic()
            if (not busy or began > self._refine_after) and await self._turn("refine", queues):
                self._refine_after = began + (time.monotonic() - began) / _REFINING_SHARE
            elif not busy:
                return worked
            worked = True
            queues = (await self._work.queues()).get(self._model, {})

    async def _turn(self, kind: Kind, queues: dict[str, list[int]]) -> bool:
        """Claim, load, compute and commit one batch. False if there was none."""
        held = self._held[kind]
        if not held and kind in queues:
            claimed = await self._work.claim(
                *(self._shared.name, self._model, kind, queues[kind]),
                about=self._batch[kind],
                idle=self._shared.takeover_after,
            )
            held.update((mark.asset, mark) for mark in claimed)
        if not held:
            return False
        # A suspect goes alone, so that if it kills this worker too, only it is blamed.
        suspects = [mark for mark in held.values() if mark.suspect]
        marks = [random.choice(suspects)] if suspects else [*held.values()][: self._batch[kind]]
        jobs, later = await self._work.load(marks)
        done, seconds = await self._compute(jobs)
        kept = [*later, *(job.mark for job in jobs[len(done) :])]
        times = await self._work.commit(done)

        for job, committed_ms in zip(done, times, strict=True):
            if committed_ms and job.publication:
                if kind != "refine":
                    lag = max(committed_ms - job.mark.since_ms, 0) / 1000
                    LAG_SECONDS.observe(self._shared.counts, lag)
                elif not job.publication.settled:
                    kept.append(job.mark)
        for asset in {mark.asset for mark in marks} - {mark.asset for mark in kept}:
            del held[asset]
        if done:
            fits = len(done) * _TURN_SECONDS / max(seconds, 1e-6)
            self._batch[kind] = int(min(max(fits, 1), 4 * self._batch[kind], _MOST_MARKS))
        return True

    async def _compute(self, jobs: list[Job]) -> tuple[list[Job], float]:
        """Those of the jobs that the time allowed, and the time that they took."""
        durations: list[float] = []

        def compute() -> None:
            deadline = time.monotonic() + 2 * _TURN_SECONDS
            for job in jobs:
                began = time.monotonic()
                if durations and began > deadline:
                    break
                self._running = job, began
                self._updater.run(job, _TURN_SECONDS)
                job.mark.suspect = False
                durations.append(time.monotonic() - began)
            self._running = None

        finished = asyncio.get_running_loop().run_in_executor(self._shared.threads, compute)
        timeout = self._shared.update_timeout + (0 if self._warm else _COMPILING_SECONDS)
        while not (await asyncio.wait([finished], timeout=min(timeout / 4, 1)))[0]:
            if (running := self._running) and time.monotonic() - running[1] > timeout:
                self._updater.set_aside(running[0], f"took over {timeout:g} s")
                await self._work.commit(jobs[: len(durations) + 1])
                log.error("An update hangs.", extra={"asset": running[0].mark.asset})
                raise StuckError
        finished.result()
        self._warm |= any(job.publication for job in jobs)
        for job, duration in zip(jobs, durations, strict=False):
            if job.changed:
                UPDATE_SECONDS.observe(self._shared.counts, duration)
        return jobs[: len(durations)], sum(durations)
