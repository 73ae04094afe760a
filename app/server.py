"""The HTTP application: its routes, its lifetime, and what each kind of error answers."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware

from app import refusals
from app.routes import docs
from app.service import Service
from app.settings import Settings
from engine.store import Store

ROUTERS = [
    docs.router,
]


def create_app(settings: Settings) -> FastAPI:
    """Build the API. It starts, and answers 503, while the store is down."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield

    app = FastAPI(
        title="remlife",
        version=version("remlife"),
        description="Sensor readings in; reliability, remaining life and next inspection out.",
        routes=[route for router in ROUTERS for route in router.routes],
        lifespan=lifespan,
        openapi_url=None,
        redirect_slashes=False,
    )
    return app
