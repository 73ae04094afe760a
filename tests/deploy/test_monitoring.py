"""The shipped Prometheus and Grafana files, on a real Prometheus that scrapes a real service."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

from tests.app.wiener import add_asset, put_model
from tests.service import free_port, running_service, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
CASES = Path(__file__).with_name("alert_cases.yml")
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/remlife.json").read_text())
RULES = [
    rule
    for group in YAML(typ="safe").load(DEPLOY / "prometheus/alerts.yml")["groups"]
    for rule in group["rules"]
]

pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="prometheus and promtool are not installed (Debian's package prometheus has both)",
)


def promtool(*arguments, text=None):
    run = subprocess.run(["promtool", *arguments], input=text, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_the_configuration_is_valid_and_each_alert_fires_when_it_should():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", CASES)
    tested = {case["alert_rule_test"][0]["alertname"] for case in YAML().load(CASES)["tests"]}
    assert tested == {rule["alert"] for rule in RULES}


@pytest.fixture
def demo(tmp_path):
    with running_service(tmp_path, demo=True) as running:
        yield running


@pytest.fixture
def prometheus(demo, tmp_path):
    """The shipped configuration, with this service as its target and shorter intervals."""
    folder = shutil.copytree(DEPLOY / "prometheus", tmp_path / "prometheus")
    shipped = (folder / "prometheus.yml").read_text()
    target = f"127.0.0.1:{demo.settings['port']}"
    (folder / "prometheus.yml").write_text(shipped.replace("api:8000", target).replace("15s", "1s"))
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address={address}", "--log.level=warn"]
    with (
        subprocess.Popen(command, cwd=folder) as process,
        httpx.Client(base_url=f"http://{address}", timeout=60, trust_env=False) as client,
    ):
        try:
            wait_until(lambda: client.get("/-/ready").is_success)
            yield client
        finally:
            process.kill()


def test_prometheus_alerts_on_a_failing_demo_asset_and_answers_each_query(demo, prometheus):
    def series(query):
        answer = prometheus.get("/api/v1/query", params={"query": query}).json()
        assert answer["status"] == "success", (query, answer)
        return [
            s["metric"] for s in answer["data"]["result"] if math.isfinite(float(s["value"][1]))
        ]

    add_asset(demo, "truck", put_model(demo, "by-use", time_unit="cycle"), {2: 1}, mission=5)
    add_asset(demo, "dated", put_model(demo, "by-time"), {"2026-01-01T00:00:00Z": 0})
    demo.client.post("/v1/readings", json={"asset": "nobody", "time": 1, "values": {"depth": 1}})

    [failed, *_] = wait_until(lambda: demo.client.get("/v1/assets?status=failed").json()["assets"])
    firing = 'ALERTS{alertname="AssetFailed", alertstate="firing"}'
    wait_until(lambda: failed["asset"] in {alert["asset"] for alert in series(firing)})

    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    queries += [
        variable["query"].removeprefix("label_values(").rpartition(",")[0]
        for variable in DASHBOARD["templating"]["list"]
    ]
    # A rule whose threshold is not crossed must still be looking at series that exist.
    queries += [rule["expr"].rsplit(maxsplit=2)[0].rsplit(" <", 1)[0] for rule in RULES]
    for query in queries:
        filled = query.replace("$__rate_interval", "5m").replace("$model", ".*")
        wait_until(lambda filled=filled: series(filled.replace("$asset", ".*")), 60)
    promtool("check", "metrics", text=demo.client.get("/metrics").text)


def test_the_dashboard_uses_the_provisioned_data_source():
    [source] = YAML().load(DEPLOY / "grafana/datasources/prometheus.yml")["datasources"]
    parts = DASHBOARD["panels"] + DASHBOARD["templating"]["list"]
    assert {part["datasource"]["uid"] for part in parts} == {source["uid"]}
