"""What the routes share: settings, the store, the gate and the computing thread."""

from starlette.requests import HTTPConnection

from app.access import Gate, Level
from app.computing import Computer
from app.settings import Settings
from app.timings import RequestTimes
from engine.store import Store


class Service:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.store = store
        self.computer = Computer()
        self.requests = RequestTimes()
        self.gate = Gate(
            {
                Level.READ: settings.read_tokens,
                Level.WRITE: settings.write_tokens,
                Level.ADMIN: settings.admin_tokens,
            },
            settings.cors_origins,
            settings.allowed_hosts,
        )


def service(request: HTTPConnection) -> Service:
    """The service that is answering this request."""
    found: Service = request.app.state.service
    return found
