"""A year's backfill: its memory at two sizes, and how fresh a live asset stays meanwhile.

    python -m benchmarks.backfill [--rows 1000000] [--assets 20]

Each size is loaded twice, by `remlife send` and as one POST, each time into a new service on
loopback. The live asset has the backfill's own model. Memory is read from /proc, so Linux only.
"""

import argparse
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import httpx

from tests.service import running_service, wait_until

MODEL = {
    "time_unit": "h",
    "variables": {"wear": {"initial": 2, "drift": 2e-4, "volatility": 0.005}},
    "sensors": {"vibration": {"value": "wear", "noise": 0.05}},
    "failures": {"worn": "wear >= 7.1"},
}
HOURS = 8760


def write_year(file, rows, assets):
    """Readings of every asset in turn, spread evenly over a year, as a historian exports them."""
    chance, step = random.Random(0), HOURS * assets / rows
    wear = [2.0] * assets
    with file.open("w") as table:
        table.write("asset,time,vibration\n")
        for row in range(rows):
            asset, moment = (
                row % assets,
                datetime(2024, 1, 1) + timedelta(hours=row // assets * step),
            )
            wear[asset] += chance.gauss(2e-4 * step, 0.005 * step**0.5)
            table.write(
                f"P-{asset},{moment:%Y-%m-%d %H:%M:%S},{chance.gauss(wear[asset], 0.05):.3f}\n"
            )


def peak_megabytes(pid):
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def by_send(url, file):
    """Returns the sender's peak memory."""
    command = [sys.executable, "-m", "app", "send", file, "--model", "bearing", "--url", url]
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as sender:
        while sender.poll() is None:
            with suppress(OSError):
                peak = max(peak, peak_megabytes(sender.pid))
            time.sleep(0.1)
    assert sender.returncode == 0
    return peak


def by_post(url, file):
    with file.open("rb") as body:
        httpx.post(
            f"{url}/v1/readings?model=bearing",
            content=body,
            headers={"Content-Type": "text/csv"},
            timeout=900,
            trust_env=False,
        ).raise_for_status()


def live_delay(client, number):
    """Seconds from posting a reading until a published forecast covers it."""
    started = time.perf_counter()
    reading = {"asset": "live", "time": number, "values": {"vibration": 2}}
    client.post("/v1/readings?model=bearing", json=reading).raise_for_status()
    wait_until(lambda: client.get("/v1/assets/live/rul").json().get("age") == number)
    return time.perf_counter() - started


def measure(folder, load, file, rows):
    with running_service(folder) as service, ThreadPoolExecutor(1) as pool:
        client = service.client
        client.put("/v1/models/bearing", json=MODEL).raise_for_status()
        live_delay(client, 1)
        service.forecast("live")

        def absorbed():
            fleet = client.get("/v1/assets?search=P-&limit=1000").json()["assets"]
            return sum(asset["readings"] for asset in fleet) == rows

        started, delays = time.perf_counter(), []
        loading = pool.submit(load, service.url, file)
        while not (loading.done() and (loading.exception() or absorbed())):
            delays.append(live_delay(client, len(delays) + 2))
            assert time.perf_counter() - started < 900
            time.sleep(0.1)
        seconds, sender = time.perf_counter() - started, loading.result()
        api, worker = (peak_megabytes(service.children(name)[-1]) for name in ("api", "worker"))
    print(
        f"{load.__name__:8}{rows:>10,}{seconds:>9.1f}{f'{sender:.0f}' if sender else '-':>11}"
        f"{api:>8.0f}{worker:>11.0f}{statistics.median(delays):>15.2f}{max(delays):>9.2f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--assets", type=int, default=20)
    options = parser.parse_args()
    print("way           rows  seconds  sender MB  API MB  worker MB  live median s  worst s")
    with tempfile.TemporaryDirectory() as name:
        for rows in (options.rows // 10, options.rows):
            write_year(file := Path(name, "year.csv"), rows, options.assets)
            for load in (by_send, by_post):
                measure(Path(name, f"{load.__name__}-{rows}"), load, file, rows)


if __name__ == "__main__":
    main()
