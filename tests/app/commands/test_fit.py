import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli import cli
from engine.errors import InputError
from engine.model import load_model
from tests.histories import plant, wearing, write_table

GRADES = Path(__file__).parents[3] / "examples" / "graded-inspections.yaml"


def run(*words):
    return CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)


def test_a_learned_fleet_forecasts_through_the_service_as_it_does_in_predict(
    tmp_path, service, unique
):
    history = write_table(tmp_path / "history.csv", plant(10, load="steps"), events=False)
    model = tmp_path / f"{unique}.yaml"
    fitted = run("fit", history, "--run-to-failure", "--conditions", "load", "-o", model)
    assert "Operating regimes: 3." in fitted.stdout

    running = plant(3, seed=1, load="steps", missing=0.1)
    lives = [
        replace(r, asset=unique + r.asset, readings=r.until(0.7 * r.end)) for r in running.lives
    ]
    table = write_table(tmp_path / "now.csv", replace(running, lives=lives), events=False)
    service.client.put(f"/v1/models/{unique}", content=model.read_bytes()).raise_for_status()
    header, *rows = table.read_text().splitlines()
    for start in range(0, len(rows), 17):
        body, headers = "\n".join([header, *rows[start : start + 17]]), {"Content-Type": "text/csv"}
        service.client.post(
            f"/v1/readings?model={unique}", content=body, headers=headers
        ).raise_for_status()
    predicted = list(map(json.loads, run("predict", model, table, "--json").stdout.splitlines()))
    assert [service.forecast(one["asset"])["rul"] for one in predicted] == [
        one["rul"] for one in predicted
    ]
    assert len(predicted) == 3


def test_with_no_output_the_model_alone_goes_to_standard_output(tmp_path):
    result = run(
        "fit",
        write_table(tmp_path / "t.csv", wearing("wiener", 3)),
        "--limit",
        "level=3",
        "--time-unit",
        "km",
    )
    (tmp_path / "model.yaml").write_text(result.stdout)
    assert load_model(tmp_path / "model.yaml").time_unit == "km"
    assert "Chose" in result.stderr


@pytest.mark.parametrize(
    ("table", "options", "failed"),
    [
        ("asset,time\na,90\nb,120\nc,101\n", ["--run-to-failure"], 3),
        ("asset,time,event\na,90,failed\nb,120,failed\nc,101,\n", [], 2),
    ],
)
def test_a_table_of_lives_gives_a_weibull(tmp_path, table, options, failed):
    (tmp_path / "lives.csv").write_text(table)
    text = run("fit", tmp_path / "lives.csv", *options).stdout
    assert "weibull" in text
    assert f"3 lives, of which {failed} failed" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "no asset in the table is marked as failed"),
        (["--limit", "level"], "COLUMN=VALUE"),
        (["--limit", "level=nan"], "is not a number"),
        (["--estimate", "a"], "go together"),
        (["--run-to-failure", "--conditions", "laod"], "no column of numbers named 'laod'"),
        (["--limit", "level=3", "-o", "no/such/folder.yaml"], "a folder that exists"),
    ],
)
def test_a_mistake_names_its_cure(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run("fit", write_table(tmp_path / "t.csv", wearing("wiener", 3), events=False), *options)


def test_graded_inspections_give_the_rates_in_the_manual_of_msm(data_sets, tmp_path):
    published = {
        "q12": 0.12787,
        "q14": 0.04250,
        "q21": 0.22512,
        "q23": 0.34261,
        "q24": 0.04021,
        "q32": 0.13062,
        "q34": 0.30648,
    }
    options = ["--model", GRADES, "--estimate", ",".join(published), "-o", tmp_path / "m.yaml"]
    assert "-2 log L = 3968.798" in run("fit", data_sets / "cav.csv", *options).stdout
    assert load_model(tmp_path / "m.yaml").known == pytest.approx(published, abs=5e-5)


def test_the_lasers_give_the_known_prior(data_sets, tmp_path):
    options = ["--model", "sensor-drift", "--set", "noise=0", "--estimate", "shape_rate,scale"]
    result = run("fit", data_sets / "gaas_laser.csv", *options, "-o", tmp_path / "m.yaml")
    found = load_model(tmp_path / "m.yaml").document()["parameters"]
    assert "Log likelihood 93.730" in result.stdout
    assert found["shape_rate"] == pytest.approx(0.03906, rel=1e-3)
    assert found["scale"]["inverse_gamma"] == pytest.approx(
        {"shape": 28.94, "scale": 1.456}, rel=1e-3
    )
