"""How long the dashboard takes to show a large fleet, beside a small one in the same run.

    python -m benchmarks.dashboard [--assets 10000] [--rounds 5]

It needs `chromium` and the dev extra. All traffic is on loopback.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.service import running_service, wait_until

SMALL = 100


def add_assets(service, first, last):
    rows = [
        {"asset": f"pump-{number}", "time": 100, "values": {"leak_area": 1e-6 + number % 50 * 2e-8}}
        for number in range(first, last)
    ]
    for start in range(0, len(rows), 1000):
        batch = rows[start : start + 1000]
        service.client.post("/v1/readings?model=pump-valve", json=batch).raise_for_status()

    def all_forecast():
        time.sleep(1)
        response = service.client.get("/v1/plan?limit=0").raise_for_status()
        return response.json()["statuses"].get("ok") == last

    wait_until(all_forecast, 600)


def visit(browser, url):
    """Seconds from opening the page to its table and to its plan, and from typing to a result."""
    with browser.new_context() as context:
        page, started = context.new_page(), time.perf_counter()
        page.goto(url)
        page.wait_for_selector("tbody .name")
        table = time.perf_counter() - started
        page.wait_for_selector(".timeline")
        plan, started = time.perf_counter() - started, time.perf_counter()
        page.get_by_label("Search").fill("pump-42")
        page.wait_for_function(
            "() => [...document.querySelectorAll('.name')].every(a => a.text.includes('pump-42'))"
        )
        return table, plan, time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        running_service(Path(folder), log_level="info") as service,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        medians = []
        for first, last in ((0, SMALL), (SMALL, options.assets)):
            add_assets(service, first, last)
            visits = [visit(browser, service.url) for _ in range(options.rounds)]
            medians.append(map(statistics.median, zip(*visits, strict=True)))
    for name, small, large in zip(("table", "plan", "search"), *medians, strict=True):
        sizes = f"{small:.2f} s with {SMALL} assets, {large:.2f} s with {options.assets}"
        print(f"{name}: {sizes}; {large / small:.1f} times")


if __name__ == "__main__":
    main()
