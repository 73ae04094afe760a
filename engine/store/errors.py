"""The ways in which the store says no, apart from InputError."""


class UnavailableError(Exception):
    """The store is down, full or too far behind. The same call can succeed later."""


class NotFoundError(Exception):
    """There is no such asset or model."""

    @classmethod
    def asset(cls, asset: str) -> "NotFoundError":
        return cls(f"There is no asset {asset!r}. Register it, or send readings with ?model=NAME.")


class ConflictError(Exception):
    """The call goes against what is stored."""
