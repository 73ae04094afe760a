"""What the routes of one API process share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.requests import HTTPConnection

from app.access import Gate, Level
from app.computing import Computer
from app.counts import Counts
from app.settings import Settings
from app.waiting import WaitingRoom
from engine.store import Store


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.redis_url, settings.limits)
        self.counts = Counts(self.store.statistics)
        self.computer = Computer()
        self.waiting = WaitingRoom()
        self.gate = Gate(
            {
                Level.READ: settings.read_tokens,
                Level.WRITE: settings.write_tokens,
                Level.ADMIN: settings.admin_tokens,
            },
            settings.cors_origins,
            settings.allowed_hosts,
        )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stopping = asyncio.Event()
        flushing = asyncio.create_task(self.counts.flush_until(stopping))
        try:
            yield
        finally:
            stopping.set()
            self.computer.close()
            await flushing
            await self.store.close()


def service(request: HTTPConnection) -> Service:
    """The service that is answering this request."""
    found: Service = request.app.state.service
    return found
