"""Whether numba is at work. That takes long, and is no asset's fault."""

import threading

from numba.core import event


class _Activity(event.Listener):
    """True while any thread is inside one kind of event."""

    def __init__(self, kind: str) -> None:
        self._depth = 0
        self._lock = threading.Lock()
        event.register(kind, self)

    def __bool__(self) -> bool:
        return self._depth > 0

    def on_start(self, _: object) -> None:
        with self._lock:
            self._depth += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            self._depth -= 1


COMPILING = _Activity("numba:compile")
COMPILING_OR_LOADING = _Activity("numba:compiler_lock")
