"""Real histories in over HTTP, and forecasts out of the routes and the metrics."""

import csv
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

SENSORS = Path(__file__).parents[1] / "examples" / "sensor-drift.csv"


def until_2000_hours(table, prefix=""):
    with table.open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["time"]) <= 2000]
    return [
        {
            "asset": prefix + row["asset"],
            "time": float(row["time"]),
            "values": {"current_increase_pct": float(row["current_increase_pct"])},
        }
        for row in rows
    ]


def metric(service, name, **labels):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    samples = next(family.samples for family in families if family.name == name)
    return {s.labels["asset"]: s.value for s in samples if labels.items() <= s.labels.items()}


def test_the_lasers_that_failed_are_the_most_urgent_and_a_restart_keeps_that(
    start_service, data_sets
):
    service = start_service()
    readings = until_2000_hours(SENSORS) + until_2000_hours(data_sets / "gaas_laser.csv", "laser-")
    answer = service.client.post("/v1/readings?model=sensor-drift", json=readings)
    assert (answer.status_code, answer.json()["accepted"]) == (202, 15 * 5 + 15 * 9)
    forecasts = {asset: service.forecast(asset) for asset in {row["asset"] for row in readings}}
    assert {forecast["status"] for forecast in forecasts.values()} == {"ok"}

    fleet = [row["asset"] for row in service.client.get("/v1/assets").json()["assets"]]
    lasers = [asset for asset in fleet if asset.startswith("laser-")]
    assert {"laser-101", "laser-106", "laser-110"} <= set(lasers[:4])
    for asset, failed_at in {"laser-101": 3781, "laser-106": 3523, "laser-110": 3374}.items():
        quantiles = forecasts[asset]["rul"]["quantiles"]
        assert quantiles["0.05"] < failed_at - 2000 < quantiles["0.95"]
    # The closed form for an exact sensor; the built-in model's has a little noise.
    assert forecasts["laser-101"]["rul"]["mean"] == pytest.approx(1794.5, rel=0.02)
    assert forecasts["laser-105"]["next_inspection"]["interval"] == pytest.approx(3157.1, rel=0.02)

    def published():
        return (
            metric(service, "remlife_reliability"),
            metric(service, "remlife_rul_seconds", percentile="50"),
            metric(service, "remlife_next_inspection_seconds"),
        )

    reliabilities, medians, intervals = before = published()
    for asset, forecast in forecasts.items():
        assert reliabilities[asset] == pytest.approx(forecast["reliability"])
        assert medians[asset] == pytest.approx(3600 * forecast["rul"]["quantiles"]["0.5"])
        assert intervals[asset] == pytest.approx(3600 * forecast["next_inspection"]["interval"])

    assert service.stop() == 0
    service.start()
    assert {asset: service.forecast(asset) for asset in forecasts} == forecasts
    assert published() == before
