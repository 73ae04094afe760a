"""No container engine is needed: the files meet their schemas, and their commands are run bare.

Only what a container would provide is changed: addresses, ports and folders.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import kubernetes_validate
import pytest
from ruamel.yaml import YAML

from app.settings import Settings
from engine.errors import InputError
from tests.service import Server, environment, wait_until

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]
MANIFESTS = [
    manifest
    for path in sorted(ROOT.glob("deploy/kubernetes/*.yaml"))
    for manifest in YAML(typ="safe").load_all(path)
]
UNIT = (ROOT / "deploy/systemd/remlife.service").read_text()


def instruction(name, text=DOCKERFILE):
    return " ".join(re.findall(rf"^{name}[ =](.*)$", text, re.MULTILINE))


def assignments(text):
    return dict(word.split("=", 1) for word in shlex.split(text))


IMAGE = assignments(instruction("ENV"))


def settings_of(variables):
    """A container's variables as settings. A misspelt one, which remlife ignores, fails here."""
    found = {k[8:].lower(): v for k, v in variables.items() if k.startswith("REMLIFE_")}
    found.pop("cache", None)
    assert found.keys() <= Settings.model_fields.keys()
    return found


def run_bare(start_service, role, settings, **provided):
    """Start a container's command on loopback, once sure that its own address is permitted."""
    if role != "worker":
        Settings.load(**settings).refuse_open_binding()
    return start_service(role, **settings | {"host": "127.0.0.1", "port": 0} | provided)


def forecasts_a_reading(api):
    reading = {"asset": "P-101", "time": 1, "values": {"leak_area": 2e-8}}
    assert api.client.post("/v1/readings?model=pump-valve", json=reading).status_code == 202
    return api.forecast("P-101")["readings"] == 1


def test_the_image_needs_a_token_serves_and_passes_its_own_health_check(start_service, tmp_path):
    assert instruction("USER") not in ("", "0", "root")
    assert json.loads(instruction("ENTRYPOINT")) == ["remlife"]
    with pytest.raises(InputError, match="no token"):
        Settings.load(**settings_of(IMAGE)).refuse_open_binding()
    [role] = json.loads(instruction("CMD"))
    settings = settings_of(IMAGE) | {"admin_tokens": "secret"}
    running = run_bare(start_service, role, settings, data=tmp_path / "data")
    _, *check = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])

    def health():
        variables = environment(port=running.settings["port"])
        return subprocess.run([sys.executable, *check], env=variables, capture_output=True)

    assert health().returncode == 0
    running.stop()
    assert health().returncode == 1


def test_the_image_is_given_every_file_that_it_copies():
    given = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(given)
    assert all((ROOT / name).exists() for name in given)


def test_the_compose_file_meets_its_schema_and_mounts_what_exists():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    run = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    for service in COMPOSE.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        sources = [volume.partition(":")[0] for volume in service["volumes"]]
        assert all((ROOT / source).is_dir() for source in sources if source.startswith("."))


def test_the_compose_services_work_together(start_service, tmp_path):
    with closing(Server(tmp_path, *COMPOSE["redis"]["command"][1:])) as store:
        started = []
        for service in (COMPOSE["worker"], COMPOSE["api"]):
            settings = settings_of(IMAGE | service["environment"])
            url = settings["redis"].replace("redis:6379", f"127.0.0.1:{store.port}")
            started.append(run_bare(start_service, *service["command"], settings, redis=url))
        api = started[-1]
        wait_until(lambda: api.client.get("/readyz").is_success)
        assert forecasts_a_reading(api)
        assert api.client.get("/readyz").json()["warnings"] == []
        [job] = YAML().load(ROOT / "deploy/prometheus/prometheus.yml")["scrape_configs"]
        as_prometheus = {"Host": job["static_configs"][0]["targets"][0]}
        assert api.client.get("/metrics", headers=as_prometheus).status_code == 200


def test_the_manifests_meet_their_schemas_and_select_pods_that_exist():
    pods = [m["spec"]["template"] for m in MANIFESTS if "template" in m["spec"]]
    for manifest in MANIFESTS:
        kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)
        if selector := manifest["spec"].get("selector"):
            assert selector.get("matchLabels", selector) in [p["metadata"]["labels"] for p in pods]
    for pod in pods:
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert pod["spec"]["containers"][0]["resources"]["limits"].keys() == {"cpu", "memory"}


def test_the_pods_work_together_with_the_secret_that_the_manual_makes(start_service, tmp_path):
    manual = (ROOT / "docs/deploy.md").read_text()
    secret = dict(re.findall(r"--from-literal=([\w-]+)=(\S+)", manual))
    for key, value in secret.items():
        secret[key] = key if value.startswith("$(") else value.replace("$password", "s3cret")
        (tmp_path / key).write_text(secret[key])
    containers = {
        container["name"]: container
        for manifest in MANIFESTS
        for container in manifest["spec"].get("template", {}).get("spec", {}).get("containers", [])
    }

    def variables(container):
        return {
            entry["name"]: entry["value"].replace("/secrets", str(tmp_path))
            if "value" in entry
            else secret[entry["valueFrom"]["secretKeyRef"]["key"]]
            for entry in container["env"]
        }

    def start(name):
        settings = settings_of(IMAGE | variables(containers[name]))
        url = settings["redis"].replace("remlife-redis:6379", f"127.0.0.1:{store.port}")
        return run_bare(start_service, *containers[name]["args"], settings, redis=url)

    password = variables(containers["redis"])["REDISCLI_AUTH"]
    options = [word.replace("$(REDISCLI_AUTH)", password) for word in containers["redis"]["args"]]
    with closing(Server(tmp_path / "store", *options[1:])) as store:
        api = start("api")
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert api.client.get(containers["api"][probe]["httpGet"]["path"]).status_code == 200
        start("worker")
        assert api.client.get("/v1/assets").status_code == 401
        api.client.headers["Authorization"] = f"Bearer {secret['write-tokens']}"
        assert forecasts_a_reading(api)


def test_the_systemd_unit_is_valid_and_its_command_serves(start_service, tmp_path):
    program, role = instruction("ExecStart", UNIT).split()
    settings = settings_of(assignments(instruction("Environment", UNIT)))
    assert settings["data"] == "/var/lib/" + instruction("StateDirectory", UNIT)
    assert forecasts_a_reading(run_bare(start_service, role, settings, data=tmp_path / "data"))
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    (tmp_path / "remlife.service").write_text(UNIT.replace(program, sys.executable))
    verify = ["systemd-analyze", "verify", tmp_path / "remlife.service"]
    run = subprocess.run(verify, capture_output=True, text=True)
    assert (run.returncode, "remlife.service" in run.stderr) == (0, False), run.stderr
