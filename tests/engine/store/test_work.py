import pytest

from engine.model import parse_model
from engine.store import Asset, keys
from tests.working import PUMP, forecast_of, leaks, pump_model, rows, work_off

pytestmark = pytest.mark.anyio


async def claim(store, worker, idle=60.0, model="pump-valve"):
    return await store.work.claim(worker, model, "update", [keys.shard_of("a")], 10, idle)


@pytest.fixture
async def waiting(store):
    await store.models.spread()
    await store.assets.put({"a": PUMP})
    await store.readings.append(rows("a", leaks(5)))


async def test_a_mark_goes_to_one_worker_until_it_is_left_idle(store, waiting):
    [mark] = await claim(store, "first")
    assert not mark.suspect
    assert await claim(store, "second") == []
    [taken] = await claim(store, "second", idle=0)
    assert (taken.asset, taken.suspect) == ("a", True)


async def test_of_two_commits_of_one_job_only_the_first_counts(store, waiting):
    marks = await claim(store, "first")
    (one, _), (other, _) = await store.work.load(marks), await store.work.load(marks)
    assert (await store.work.commit(one))[0]
    assert await store.work.commit(other) == [None]
    await work_off(store)
    assert (await forecast_of(store, "a"))["readings"] == 5


@pytest.mark.parametrize("change", ["override", "model", "recreate"])
async def test_a_change_voids_work_in_progress(store, waiting, change):
    jobs, _ = await store.work.load(await claim(store, "slow"))
    if change == "model":
        await store.models.put("pump-valve", parse_model(pump_model(mission=5)))
    else:
        if change == "recreate":
            await store.assets.delete("a")
        await store.assets.put({"a": Asset(model="pump-valve", mission=5)})
    assert await store.work.commit(jobs) == [None]
    await work_off(store)
    assert (await forecast_of(store, "a"))["mission_reliability"] > 0.9


async def test_a_reading_that_comes_during_an_update_is_not_lost(store, waiting):
    jobs, _ = await store.work.load(await claim(store, "first"))
    await store.readings.append(rows("a", leaks(7))[5:])
    await store.work.commit(jobs)
    assert (await store.forecasts.latest("a")).pending == 7
    await work_off(store)
    assert (await forecast_of(store, "a"))["readings"] == 7


async def test_a_dead_workers_assets_are_taken_over(store, waiting):
    await store.work.load(await claim(store, "dead"))
    await work_off(store, takeover_after=0.1)
    assert (await forecast_of(store, "a"))["readings"] == 5


async def test_an_asset_that_killed_worker_after_worker_is_set_aside_until_it_is_put(
    store, waiting
):
    await claim(store, "victim")
    for _ in range(5):
        await store.work.load(await claim(store, "victim", idle=0))
    await work_off(store, takeover_after=0.01)
    await store.readings.append(rows("a", leaks(6)))
    await work_off(store)
    forecast = await forecast_of(store, "a")
    assert (forecast["status"], forecast["pending"]) == ("error", 0)
    assert "set aside" in forecast["detail"]

    await store.assets.put({"a": PUMP})
    await work_off(store)
    forecast = await forecast_of(store, "a")
    assert (forecast["status"], forecast["readings"]) == ("ok", 6)


async def test_the_log_is_not_trimmed_past_a_late_reading_that_is_still_waiting(open_store):
    store = open_store(keep_values=100)
    await store.assets.put({"a": PUMP})
    everything = rows("a", leaks(400))
    await store.readings.append(everything[1:300])
    await work_off(store)
    await store.readings.append(everything[300:])
    jobs, _ = await store.work.load(await claim(store, "about to trim"))
    assert await store.readings.append(everything[:1]) == {}
    await store.work.commit(jobs)
    await work_off(store)
    assert (await forecast_of(store, "a"))["readings"] == 400


async def test_a_backfill_moves_out_of_the_queue_of_live_assets(store, waiting):
    assert (await store.work.queues())["pump-valve"].keys() == {"update"}
    await store.readings.append(rows("a", leaks(300)))
    assert (await store.work.queues())["pump-valve"].keys() == {"bulk"}


async def test_an_asset_is_not_blamed_for_workers_that_were_killed_while_compiling(store, waiting):
    await claim(store, "victim")
    for _ in range(10):
        [job], _ = await store.work.load(await claim(store, "victim", idle=0))
        await store.work.excuse(job.mark)
    await work_off(store, takeover_after=0.01)
    assert (await forecast_of(store, "a"))["status"] == "ok"
