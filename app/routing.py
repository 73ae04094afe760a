"""The router that every route is declared on: it checks access, bounds bodies and keeps time."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

from fastapi import APIRouter
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.types import Message, Receive, Scope, Send

from app.access import Level
from app.bodies import DOCUMENT_BYTES, read_body
from app.problems import Problem
from app.service import Service

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])

_LEVELS: dict[Callable[..., Any], Level] = {}


def needs(level: Level) -> Callable[[Endpoint], Endpoint]:
    """Declare the access that a route needs. A route that declares none cannot be added."""

    def declare(endpoint: Endpoint) -> Endpoint:
        _LEVELS[endpoint] = level
        return endpoint

    return declare


class Route(APIRoute):
    """Does here what dependencies and middleware would, at a small part of their cost."""

    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        if endpoint not in _LEVELS:
            raise TypeError(f"{path}: put @needs(Level...) under the route's decorator")
        self.level = _LEVELS[endpoint]
        super().__init__(path, endpoint, **options)

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] not in (self.methods or ()):
            return await super().handle(scope, receive, send)
        service: Service = scope["app"].state.service
        started = perf_counter()

        async def timed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                seconds = perf_counter() - started
                service.requests.observe(scope["method"], self.path, message["status"], seconds)
            await send(message)

        try:
            service.gate.admit(scope, self.level)
            if self.body_field is not None:
                receive = await _as_json_document(scope, receive)
        except Problem as problem:
            return await problem.response()(scope, receive, timed_send)
        return await super().handle(scope, receive, timed_send)


class Router(APIRouter):
    def __init__(self, **options: Any) -> None:
        super().__init__(route_class=Route, **options)


async def _as_json_document(scope: Scope, receive: Receive) -> Receive:
    """Bound a body that FastAPI is to parse, and call it JSON, which `curl -d` does not."""
    body = await read_body(Request(scope, receive), DOCUMENT_BYTES)
    others = [header for header in scope["headers"] if header[0] != b"content-type"]
    scope["headers"] = [*others, (b"content-type", b"application/json")]
    unread = [{"type": "http.request", "body": body}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
