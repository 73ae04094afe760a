"""What a worker keeps in memory to save work: trackers with their paths, and last forecasts."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """The most recently used values that fit in so many bytes. A value has one user at a time."""

    def __init__(self, most_bytes: int) -> None:
        self._free = most_bytes
        self._values: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._lock = threading.Lock()

    def take(self, key: Hashable) -> Value | None:
        with self._lock:
            value, size = self._values.pop(key, (None, 0))
            self._free += size
            return value

    def put(self, key: Hashable, value: Value, size: int) -> None:
        with self._lock:
            self._free += self._values.pop(key, (None, 0))[1] - size
            self._values[key] = value, size
            while self._free < 0 and len(self._values) > 1:
                self._free += self._values.popitem(last=False)[1][1]
