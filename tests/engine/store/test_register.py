import pytest
from redis import Redis

from engine.errors import InputError
from engine.model import load_model, parse_model
from engine.store import Asset, Binding, ConflictError, NotFoundError, name_fault
from engine.store.limits import MAX_UNMATCHED_TAGS
from tests.working import PUMP, pump_model

pytestmark = pytest.mark.anyio


async def test_a_change_makes_a_new_version_and_the_old_one_stays(store):
    first, second = parse_model(pump_model(mission=1)), parse_model(pump_model(mission=2))
    outcomes = [await store.models.put("m", model) for model in (first, first, second)]
    assert [(s.version, changed) for s, changed in outcomes] == [(1, True), (1, False), (2, True)]
    assert (await store.models.get("m")).model.mission == 2
    assert (await store.models.get("m", 1)).model.mission == 1


async def test_a_built_in_model_needs_no_put_and_comes_back_when_its_change_is_deleted(store):
    assert not (await store.models.put("pump-valve", load_model("pump-valve")))[1]
    await store.models.put("pump-valve", parse_model(pump_model(mission=5)))
    assert (await store.models.get("pump-valve")).version == 2
    await store.models.delete("pump-valve")
    assert (await store.models.get("pump-valve")).builtin
    with pytest.raises(ConflictError, match="built in"):
        await store.models.delete("pump-valve")


async def test_a_model_in_use_cannot_be_deleted(store):
    await store.models.put("m", load_model("pump-valve"))
    await store.assets.put({"a": Asset(model="m")})
    with pytest.raises(ConflictError, match="in use"):
        await store.models.delete("m")
    await store.assets.put({"a": PUMP})
    await store.models.delete("m")
    with pytest.raises(NotFoundError):
        await store.models.get("m")


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        (Asset(model="pump-vlave"), "Did you mean 'pump-valve'"),
        (Asset(model="pump-valve", parameters={"waer": 1}), "waer"),
        (Asset(model="pump-valve", tags={"T1": "leak"}), "tags.T1"),
    ],
)
async def test_one_bad_asset_stores_none(store, asset, message):
    with pytest.raises(InputError, match=message):
        await store.assets.put({"good": PUMP, "bad": asset})
    assert await store.assets.find(["good", "bad"]) == {}


async def test_another_process_sees_each_change_despite_its_cache(open_store):
    writer, reader = open_store(), open_store()
    await writer.models.put("m", load_model("pump-valve"))
    assert await writer.assets.put({"a": Asset(model="m")}) == {"a"}
    assert (await reader.assets.get("a")).asset.labels == {}
    await writer.assets.put({"a": Asset(model="m", labels={"site": "north"})})
    assert await writer.assets.put({"a": PUMP}, replace=False) == set()
    assert (await reader.assets.get("a")).asset.labels == {"site": "north"}
    await writer.models.put("m", parse_model(pump_model(mission=5)))
    assert (await reader.assets.get("a")).model.mission == 5
    await writer.assets.delete("a")
    assert await reader.assets.find(["a"]) == {}


@pytest.mark.parametrize("name", ["P 101", "Pumpe-Süd", "{site}", "a}:b{", "*", "x" * 200])
async def test_any_printable_id_is_only_a_name(store, name):
    await store.assets.put({name: PUMP})
    assert await store.readings.append([(name, 1.0, False, {"leak_area": 0.0})]) == {}
    assert (await store.forecasts.fleet())[1][0]["asset"] == name


@pytest.mark.parametrize("name", ["", " ", "..", "a/b", "a\n", "a\0", "\ud800", "x" * 201])
def test_other_ids_are_refused(name):
    assert name_fault(name)


async def test_a_tag_feeds_the_assets_that_bind_it_now(store):
    scaled = Binding(sensor="leak_area", scale=2, offset=1)
    await store.assets.put(
        {
            "a": Asset(model="pump-valve", tags={"T": "leak_area", "T2": "leak_area"}),
            "b": Asset(model="pump-valve", tags={"T": scaled}, age_from="H"),
        }
    )
    assert await store.tags.find(["T", "H", "other"]) == {
        "T": [("a", Binding(sensor="leak_area")), ("b", scaled)],
        "H": [("b", Binding(sensor="H"))],
    }
    await store.assets.put({"a": PUMP})
    await store.assets.delete("b")
    assert await store.tags.find(["T", "T2", "H"]) == {}


async def test_unmatched_tags_are_counted_bounded_and_gone_once_bound(store):
    await store.tags.count_unmatched({"typo": 2, "soon": 1})
    await store.tags.count_unmatched({"typo": 3})
    await store.assets.put({"a": Asset(model="pump-valve", tags={"soon": "leak_area"})})
    assert [row[:2] for row in await store.tags.unmatched()] == [("typo", 5)]
    for batch in "ab":
        await store.tags.count_unmatched({f"{batch}{n}": 1 for n in range(MAX_UNMATCHED_TAGS)})
    assert len(await store.tags.unmatched()) == MAX_UNMATCHED_TAGS


async def test_notes_are_kept_by_kind(store):
    await store.notes.put("type", {"a": {"index": "At"}, "b": 1})
    await store.notes.delete("type", ["b"])
    assert await store.notes.get("type", ["a", "b"]) == {"a": {"index": "At"}}
    assert await store.notes.get("container", ["a"]) == {}


async def test_a_store_that_comes_back_empty_is_not_hidden_by_the_cache(store, redis_url):
    await store.assets.put({"a": PUMP})
    assert await store.assets.find(["a"])
    for url in redis_url.split(","):
        Redis.from_url(url).flushall()
    assert await store.assets.find(["a"]) == {}
