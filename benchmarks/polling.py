"""Polling a forecast beside a bare FastAPI route, and scraping the metrics of a large fleet.

    python -m benchmarks.polling [--assets 10000] [--seconds 5] [--rounds 5]

It needs `wrk` and the dev extra. All traffic is on loopback, and each load stops by itself.
"""

import argparse
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import redis.asyncio
import uvicorn
from fastapi import FastAPI, Response

from tests.service import free_port, running_service, wait_until

TOKEN = "benchmark"
POLLED = "/v1/assets/pump-0/rul"
MILLISECONDS = {"us": 1e-3, "ms": 1.0, "s": 1e3}


def serve_bare(redis_url, port):
    """The peer at its best: the same server and store, and nothing but one GET."""
    app = FastAPI()
    client = redis.asyncio.Redis.from_url(redis_url, protocol=2)

    @app.get("/v1/assets/{asset}/rul")
    async def forecast(asset: str):
        return Response(await client.get(asset), media_type="application/json")

    uvicorn.run(app, port=int(port), access_log=False, log_level="warning", server_header=False)


@contextmanager
def bare_service(redis_url, document):
    with redis.Redis.from_url(redis_url) as store:
        store.set("pump-0", document)
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with subprocess.Popen([sys.executable, __file__, "--bare", redis_url, str(port)]) as process:
        try:
            assert wait_until(lambda: httpx.get(url + POLLED, trust_env=False).content) == document
            yield url
        finally:
            process.terminate()


def start_polling(url, seconds, connections):
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s", "--latency"]
    command += ["-H", f"Authorization: Bearer {TOKEN}", url + POLLED]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def outcome(polling):
    """Requests a second, and the slowest answer in milliseconds."""
    report = polling.communicate()[0]
    assert not re.search("Non-2xx|Socket errors", report), report
    slowest, unit = re.search(r"Latency +\S+ +\S+ +([\d.]+)(\w+)", report).groups()
    return float(re.search(r"Requests/sec: +(\S+)", report)[1]), float(slowest) * MILLISECONDS[unit]


def spread(values, digits):
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"{middle:,.{digits}f} ({low:,.{digits}f} to {high:,.{digits}f})"


def add_pumps(service, numbers):
    """Pumps with a clock and a mission, so that each has every series."""
    settings = {"model": "pump-valve", "mission": 200, "start": "2026-01-01T00:00:00Z"}
    for number in numbers:
        service.client.put(f"/v1/assets/pump-{number}", json=settings).raise_for_status()
    rows = [
        {"asset": f"pump-{n}", "time": 1 + n % 20, "values": {"leak_area": 1e-8 * (n % 20)}}
        for n in numbers
    ]
    for first in range(0, len(rows), 1000):
        service.client.post("/v1/readings", json=rows[first : first + 1000]).raise_for_status()

    def is_idle():
        time.sleep(1)
        page = service.client.get("/metrics").text
        return len(re.findall(r"^remlife_(backlog|unsettled)_assets 0.0$", page, re.M)) == 2

    wait_until(is_idle, 1200)


def compare_polling(service, seconds, rounds):
    add_pumps(service, [0])
    document = service.client.get(POLLED).content
    with bare_service(service.redis_url, document) as bare_url:
        urls = service.url.rstrip("/"), bare_url
        for url in urls:
            outcome(start_polling(url, 1, 32))
        rates = [[outcome(start_polling(u, seconds, 32))[0] for u in urls] for _ in range(rounds)]
    ours, bare = zip(*rates, strict=True)
    print(f"Polling a forecast of {len(document):,} bytes with a token, on 32 connections")
    print(f"  remlife, a second     {spread(ours, 0)}")
    print(f"  bare route, a second  {spread(bare, 0)}")
    print(f"  ratio                 {spread([a / b for a, b in rates], 2)}")


def time_scrapes(service, assets, seconds, rounds):
    def scrape():
        started = time.perf_counter()
        page = service.client.get("/metrics").content
        took = time.perf_counter() - started
        assert page.count(b"\nremlife_reliability{") == assets
        return took

    add_pumps(service, range(1, assets))
    url = service.url.rstrip("/")
    alone = [scrape() for _ in range(rounds)]
    _, usual = outcome(start_polling(url, seconds, 4))
    polling, beside = start_polling(url, seconds, 4), []
    while polling.poll() is None:
        beside.append(scrape())
    print(f"Scraping {assets:,} assets")
    print(f"  seconds               {spread(alone, 2)}")
    print(f"  beside flat-out polls {spread(beside, 2)}")
    print(f"  slowest poll, ms      {outcome(polling)[1]:.0f} (with no scrape, {usual:.0f})")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=5)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--bare", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.bare:
        return serve_bare(*options.bare)
    if not shutil.which("wrk"):
        sys.exit("This needs wrk: apt-get install wrk")
    settings = {"admin_tokens": TOKEN, "metrics_assets": options.assets}
    with tempfile.TemporaryDirectory() as name, running_service(Path(name), **settings) as service:
        service.client.headers["Authorization"] = f"Bearer {TOKEN}"
        compare_polling(service, options.seconds, options.rounds)
        return time_scrapes(service, options.assets, options.seconds, options.rounds)


if __name__ == "__main__":
    main()
