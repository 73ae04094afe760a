"""One turn of computing for one asset: absorb what waits, then forecast. It does no I/O."""

import logging
import time

from engine import history
from engine.errors import InputError, RunError
from engine.forecast.document import Forecast
from engine.store.job import WINDOW, Job
from engine.tracker import Tracker
from engine.worker import publication
from engine.worker.cache import Cache

log = logging.getLogger(__name__)

MOST_STRIKES = 5
_SLICE_SECONDS = 0.02
_OBJECT_BYTES = 4_000


class Memory:
    """Shared by a worker's lanes."""

    def __init__(self) -> None:
        self.trackers: Cache[Tracker] = Cache(120_000_000)
        self.forecasts: Cache[Forecast] = Cache(80_000_000)


class Updater:
    def __init__(self, model: str, memory: Memory) -> None:
        self._model = model
        self._memory = memory
        self._rows = 16

    def run(self, job: Job, seconds: float) -> None:
        """Work for about this long. Whatever goes wrong is this asset's error and no other's."""
        if not job.changed and job.mark.kind != "refine":
            return
        try:
            if job.halted or job.strikes > MOST_STRIKES:
                self.set_aside(job, "hung or crashed a worker")
            else:
                self._update(job, time.monotonic() + seconds)
        except (InputError, RunError) as error:
            job.publication = publication.error(job, self._model, str(error))
        except Exception as error:
            log.exception("An update failed.", extra={"asset": job.mark.asset})
            detail = f"remlife failed on this asset ({type(error).__name__}: {error})."
            job.publication = publication.error(job, self._model, detail)

    def set_aside(self, job: Job, why: str) -> None:
        detail = (
            f"This asset's update {why}, so it is set aside; its readings are kept. To try again, "
            "mend its model or PUT the asset again."
        )
        job.halt = not job.halted
        job.publication = publication.error(job, self._model, detail)

    def _update(self, job: Job, deadline: float) -> None:
        if job.known is None:
            raise InputError(f"model {self._model!r} was deleted. Give the asset another.")
        model = job.known.own_model
        key = self._model, model.digest
        tracker = self._memory.trackers.take(key) or Tracker(model)
        try:
            if job.suits(tracker.method):
                cursor = self._absorb(job, tracker, deadline)
                if job.caught_up:
                    self._forecast(job, tracker, cursor, deadline)
        finally:
            self._memory.trackers.put(key, tracker, _size(tracker))

    def _absorb(self, job: Job, tracker: Tracker, deadline: float) -> history.Cursor:
        if start := job.start:
            cursor = history.Cursor.from_snapshot(start)
        else:
            cursor = history.begin(tracker, job.timeline, job.trimmed, job.events)
            job.keep(*job.nothing, cursor.snapshot())
        while job.more:
            began = time.monotonic()
            samples, events = job.take(self._rows)
            cursor = history.follow(tracker, job.timeline, cursor, samples, events)
            job.keep(samples, events, cursor.snapshot())
            ended = time.monotonic()
            if len(samples) == self._rows or ended - began > _SLICE_SECONDS:
                fits = len(samples) * _SLICE_SECONDS / max(ended - began, 1e-6)
                self._rows = int(min(max(fits, 4), 8 * self._rows, WINDOW))
            if ended > deadline:
                break
        return cursor

    def _forecast(
        self, job: Job, tracker: Tracker, cursor: history.Cursor, deadline: float
    ) -> None:
        asset, belief = job.mark.asset, cursor.belief(tracker)
        key = asset, job.ledger.signature
        previous = self._memory.forecasts.take(key)
        forecast = tracker.forecast(belief, None if job.rewound else previous)
        while job.mark.kind == "refine" and not forecast.settled and time.monotonic() < deadline:
            forecast = tracker.forecast(belief, forecast)
        self._memory.forecasts.put(key, forecast, _size(forecast))
        document = history.document(
            tracker, job.timeline, cursor, forecast, asset=asset, model=self._model
        )
        job.publication = publication.forecast(job, document, forecast.life, cursor.clock)


def _size(held: Tracker | Forecast) -> int:
    return _OBJECT_BYTES + held.nbytes
