"""What format 1 stored must open for ever. Never write format-1.backup again: add another file."""

from pathlib import Path

import pytest

from engine.records import Event
from engine.store.backup import restore_backup
from tests.working import forecast_of, work_off

pytestmark = pytest.mark.anyio

START = 1_767_225_600.0  # 2026-01-01T00:00:00Z


def wear(hour):
    """The readings in the file, for hours 1 to 400. The last ten were still in the inbox."""
    return "press", START + 3600 * hour, True, {"gap": 0.1 * hour}


async def test_a_site_of_format_1_opens_and_goes_on(store):
    path = Path(__file__).with_name("format-1.backup")
    assert await restore_backup(store.connection, path, lambda share: None) == 1

    stored = await forecast_of(store, "press")
    assert (stored["age"], stored["readings"], stored["pending"]) == (390, 390, 10)
    known, log = await store.assets.get("press"), await store.readings.read("press")
    assert (known.stored.version, known.asset.labels) == (2, {"site": "north"})
    assert log.samples.values[:, 0].tolist() == [wear(hour)[3]["gap"] for hour in range(1, 401)]
    assert log.events == [Event(START + 3600 * 5, "repaired", {"wear": 0.5})]
    assert [asset for asset, _ in (await store.tags.find(["P1.gap"]))["P1.gap"]] == ["press"]
    assert [past["age"] for past in await store.forecasts.history("press")] == [300, 390]

    # Wear grows by 0.1 an hour to a limit of 100, so 600 hours are left at hour 400.
    for late in ([], [wear(350.5)]):
        await store.readings.append(late)
        await work_off(store, settle=True)
        forecast = await forecast_of(store, "press")
        assert (forecast["status"], forecast["readings"]) == ("ok", 400 + len(late))
        assert forecast["rul"]["mean"] == pytest.approx(600, rel=0.01)
