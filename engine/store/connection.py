"""One way to talk to a single Redis and to a cluster: many calls in one round trip."""

import asyncio
import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    AuthenticationError,
    NoScriptError,
    OutOfMemoryError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from engine.errors import InputError
from engine.store import keys
from engine.store.errors import UnavailableError

Command = tuple[Any, ...]
_FAILURES = (RedisError, RedisClusterException, OSError)
_LUA = files("engine.store") / "lua"
_SOURCES: dict[str, str] = {}


class Script:
    """A file of lua/. Its first line holds its flags, and shard.lua goes in after that."""

    def __init__(self, name: str) -> None:
        flags, body = (_LUA / f"{name}.lua").read_text(encoding="utf-8").split("\n", 1)
        source = "\n".join([flags, (_LUA / "shard.lua").read_text(encoding="utf-8"), body])
        self._sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()
        _SOURCES[self._sha] = source

    def __call__(self, key: str, *arguments: Any) -> Command:
        return ("EVALSHA", self._sha, 1, key, *arguments)

    def on(self, asset: str, *arguments: Any) -> Command:
        return self(keys.PREFIXES[keys.shard_of(asset)], *arguments, asset)


class Connection:
    def __init__(self, url: str) -> None:
        self._urls = re.split(r",\s*(?=rediss?://)", url.strip())
        self._client: Any = None
        self._connecting = asyncio.Lock()
        try:
            self._probes = [Redis.from_url(seed, **_options()) for seed in self._urls]
        except (ValueError, TypeError):
            raise InputError(
                "the store's address is not a Redis URL. Write it as redis://HOST:PORT, "
                "rediss://:PASSWORD@HOST:PORT or unix:///PATH."
            ) from None

    async def one(self, *command: Any) -> Any:
        try:
            client = self._client or await self._connect()
            try:
                return await client.execute_command(*command)
            except NoScriptError:
                return await client.execute_command(*_spelled_out(command))
        except _FAILURES as error:
            raise _unavailable(error) from error

    async def many(self, commands: Sequence[Command]) -> list[Any]:
        """The replies, in order. Each command is atomic; the lot is not."""
        if len(commands) < 2:
            return [await self.one(*command) for command in commands]
        try:
            pipeline = (self._client or await self._connect()).pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = await pipeline.execute(raise_on_error=False)
        except _FAILURES as error:
            raise _unavailable(error) from error
        for place, reply in enumerate(replies):
            if isinstance(reply, NoScriptError):
                replies[place] = await self.one(*commands[place])
            elif isinstance(reply, Exception):
                raise _unavailable(reply) from reply
        return replies

    async def shards(self, script: Script, *arguments: Any) -> list[Any]:
        """Run a script on every shard."""
        return await self.many([script(prefix, *arguments) for prefix in keys.PREFIXES])

    async def each(self, script: Script, rows: Iterable[Sequence[Any]], *shared: Any) -> list[Any]:
        """Run a script for many assets, in one call a shard. A row starts with the asset's id."""
        arguments: defaultdict[int, list[Any]] = defaultdict(list)
        shards = []
        for row in rows:
            shards.append(keys.shard_of(row[0]))
            arguments[shards[-1]] += row
        calls = [script(keys.PREFIXES[shard], *shared, *own) for shard, own in arguments.items()]
        replies = dict(zip(arguments, map(iter, await self.many(calls)), strict=True))
        return [next(replies[shard]) for shard in shards]

    async def info(self) -> list[dict[str, Any]]:
        """What each primary says of itself."""
        return await self._ask_primaries("info")

    async def setting(self, name: str) -> list[str]:
        """A setting's value on each primary. Hosted services often will not tell."""
        return [reply[name] for reply in await self._ask_primaries("config_get", name) if reply]

    async def close(self) -> None:
        for client in filter(None, (self._client, *self._probes)):
            await client.aclose()
        self._client = None

    async def _ask_primaries(self, method: str, *arguments: str) -> list[Any]:
        try:
            client = self._client or await self._connect()
            ask = getattr(client, method)
            if isinstance(client, Redis):
                return [await ask(*arguments)]
            return [await ask(*arguments, target_nodes=node) for node in client.get_primaries()]
        except ResponseError:
            return []
        except _FAILURES as error:
            raise _unavailable(error) from error

    async def _connect(self) -> Any:
        async with self._connecting:
            for url, probe in zip(self._urls, self._probes, strict=True):
                try:
                    self._client = self._client or await _open(url, probe)
                except _FAILURES:
                    if probe is self._probes[-1]:
                        raise
            return self._client


class UnusableError(UnavailableError):
    """The store answers, but waiting will not make it fit for use."""


async def _open(url: str, probe: Redis) -> Any:
    """A client of the right kind, once the server and its data prove to be ones we can use."""
    info = await probe.info()
    if int(str(info["redis_version"]).split(".")[0]) < 7:
        raise UnusableError(f"The store is Redis {info['redis_version']}. Use Redis 7 or later.")
    client: Any = RedisCluster.from_url(url, **_options()) if info["cluster_enabled"] else probe
    try:
        found = await client.get(keys.FORMAT_KEY)
        if found is None:
            await client.set(keys.FORMAT_KEY, keys.FORMAT, nx=True)
        elif found != str(keys.FORMAT).encode():
            raise UnusableError(
                f"The store holds data of format {found.decode()}, and this release reads format "
                f"{keys.FORMAT}. Run the release that wrote it, or a later one."
            )
    except BaseException:
        await client.aclose()
        raise
    return client


def _options() -> dict[str, Any]:
    return {
        "protocol": 2,
        "socket_connect_timeout": 2,
        "socket_timeout": 10,
        "max_connections": 2_000,
        "retry": Retry(NoBackoff(), 1),  # A pooled connection may have outlived its server.
    }


def _spelled_out(command: Command) -> Command:
    return ("EVAL", _SOURCES[command[1]], *command[2:])


def _unavailable(error: Exception) -> UnavailableError:
    if isinstance(error, OutOfMemoryError):
        return UnavailableError("The store is full. Give it more memory, or delete assets.")
    if isinstance(error, AuthenticationError):
        return UnusableError("The store refused the user name or password in its URL.")
    return UnavailableError(f"The store is not available ({str(error)[:300]}).")
