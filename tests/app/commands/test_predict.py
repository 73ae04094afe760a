import json
import math

import pytest
from scipy import stats
from typer.testing import CliRunner

from app.cli import cli
from engine.errors import InputError
from tests.app.plant import BEARING, EXPORTS, register
from tests.service import remlife

WIENER = {
    "time_unit": "h",
    "parameters": {"limit": 20},
    "variables": {"wear": {"initial": 0, "drift": 0.5, "volatility": 1}},
    "sensors": {"depth": {"value": "wear", "noise": 0.05}},
    "failures": {"worn": "wear >= limit"},
}


@pytest.fixture
def run(tmp_path):
    def predict(model, table, *options):
        (tmp_path / "model.json").write_text(json.dumps(model))
        if isinstance(table, str):
            (tmp_path / "pump.csv").write_text(table)
            table = tmp_path / "pump.csv"
        words = ["predict", tmp_path / "model.json", table, *options]
        return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)

    return predict


def documents(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_a_wiener_life_is_inverse_gaussian_from_the_last_reading_to_the_set_limit(run):
    result = run(WIENER, "time,depth\n10,5\n", "--set", "limit=25", "--set", "mission=30", "--json")
    (forecast,) = documents(result)
    life = stats.invgauss(40 / 400, scale=400)
    assert (forecast["asset"], forecast["age"]) == ("pump", 10)
    assert forecast["rul"]["mean"] == pytest.approx(life.mean(), rel=0.02)
    assert forecast["mission_reliability"] == pytest.approx(life.sf(30), abs=0.02)


def test_the_table_puts_the_most_urgent_first_and_keeps_names_as_text(run):
    result = run(WIENER, "asset,time,depth\nsound,10,2\n[red]worn:x:,10,12\n")
    assert [line.split()[0] for line in result.stdout.splitlines()[2:4]] == [
        "[red]worn:x:",
        "sound",
    ]


def test_each_export_gives_the_forecast_of_the_clean_table(run):
    found = [documents(run(BEARING, export, "--json", "--asset", "P-101")) for export in EXPORTS]
    assert (EXPORTS[0].name, found[0][0]["age"], len(found)) == ("clean.csv", 120, 6)
    assert found == [found[0]] * 6


def test_it_agrees_with_the_service(run, service, unique):
    table = f"asset,time,vibration,event\n{unique},5,2.3,replaced\n{unique},30,2.5,\n"
    register(service, unique)
    service.client.post("/v1/readings", content=table)
    (offline,), online = documents(run(BEARING, table, "--json")), service.forecast(unique)
    assert offline["age"] == online["age"] == 25
    assert offline["rul"]["mean"] == pytest.approx(online["rul"]["mean"], rel=0.01)


def test_ages_come_from_a_start_or_from_a_counter(run):
    table = "time,vibration,Run hours\n2026-03-12 08:00,2.3,0\n2026-03-14 08:00,2.4,7\n"
    (dated,) = documents(run(BEARING, table, "--json", "--start", "2026-03-12"))
    (counted,) = documents(run(BEARING, table, "--json", "--age-from", "run_hours"))
    assert (dated["age"], counted["age"]) == (56, 7)


def test_tags_with_paths_name_their_assets(run):
    table = "tag,time,value\nL1.P1.depth,1,0.5\nL1.P2.depth,2,1\nL1.P2.oil,3,9\n"
    result = run(WIENER, table, "--json")
    assert [(found["asset"], found["age"]) for found in documents(result)] == [("P1", 1), ("P2", 2)]
    assert "L1.P2.oil" in result.stderr


def test_what_is_left_out_is_said_on_standard_error(run):
    result = run(WIENER, "time,depth\n1,0.4\n1,0.5\nsoon,1\n2,I/O Timeout\n", "--json")
    assert documents(result)[0]["readings"] == 1
    for words in ("Line 4", "I/O Timeout", "COLUMN=asset"):
        assert words in result.stderr


def test_an_asset_that_cannot_be_run_does_not_stop_the_others(run):
    model = BEARING | {"variables": {"wear": {"initial": 2.3, "drift": "0.1 * sqrt(load)"}}}
    result = run(model, "asset,time,load\nA,0,-1\nA,1,-1\nB,1,1\n", "--json")
    broken, sound = documents(result)
    assert (result.exit_code, broken["status"], sound["status"]) == (1, "error", "ok")
    assert "sqrt(load)" in broken["detail"]
    assert math.isclose(sound["rul"]["mean"], (7.1 - 2.3) / 0.1 - 1, rel_tol=0.02)


@pytest.mark.parametrize(
    ("table", "options", "cure"),
    [
        ("time,a,b\n1,2,3\n", [], "--tag COLUMN=depth"),
        ("pump,time,depth\nA,1,2\nB,2,3\n", [], "pump=asset"),
        ("time,depth\n", [], "no rows"),
        ("time,depth\n1,2\n", ["--set", "limt=3"], "Did you mean 'limit'"),
        ("time,depth\n1,2\n", ["--set", "limit"], "NAME=VALUE"),
        ("time,depth\n1,2\n", ["--tag", "dept=depth"], "Did you mean 'depth'"),
    ],
)
def test_a_mistake_names_its_cure(run, table, options, cure):
    with pytest.raises(InputError, match=cure):
        run(WIENER, table, *options)


def test_a_missing_file_is_a_message_and_exit_code_2():
    result = remlife("predict", "pump-valve", "nowhere.csv")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: nowhere.csv: The file cannot be read")
