import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from app.cli import cli
from engine.errors import InputError
from tests.app.plant import EXPORTS, path, register, stored
from tests.service import PATIENCE, environment, free_port, wait_until


def send(url, file, *options):
    words = ["send", str(file), "--url", url, *options]
    return CliRunner().invoke(cli, words, catch_exceptions=False)


def test_each_export_is_stored_as_the_same_readings(service, unique, tmp_path):
    model = register(service, unique)
    for number, export in enumerate(EXPORTS):
        asset, file = f"{unique}-{number}", tmp_path / export.name
        file.write_bytes(export.read_bytes().replace(b"P-101", asset.encode()))
        result = send(service.url, file, "--model", model, "--asset", asset)
        assert result.stdout == "5 readings accepted, 0 rejected.\n"
        assert stored(service, asset) == [
            (f"2026-03-{day}T08:00:00Z", {"vibration": value})
            for day, value in {12: 2.31, 13: 2.48, 15: 2.74, 16: 2.95, 17: 3.12}.items()
        ]


def test_rows_of_any_batch_are_rejected_by_their_line_in_the_file(service, unique, tmp_path):
    register(service, unique)
    rows = [f"{unique},{n},," for n in range(10_500)] + [f"{unique},-1,,", f"{unique},0,,replaced"]
    (tmp_path / "t.csv").write_text("\n".join(["asset,time,load,event", *rows]))
    result = send(service.url, tmp_path / "t.csv")
    assert result.stdout == "10,501 readings accepted, 1 rejected.\n"
    assert "Line 10502 was rejected" in result.stderr
    assert service.client.get(path(unique, "/events")).json()["events"][0]["kind"] == "replaced"


def test_it_carries_on_through_a_restart_of_the_server(start_service, redis_url, tmp_path):
    server = start_service("api", redis=redis_url)
    register(server, "P")
    (tmp_path / "t.csv").write_text("time,load\n" + "".join(f"{n},1\n" for n in range(30_000)))
    words = ["send", tmp_path / "t.csv", "--url", server.url, "--asset", "P"]
    with subprocess.Popen([sys.executable, "-m", "app", *words], env=environment()) as sender:
        wait_until(lambda: server.client.get(path("P", "/readings?limit=1")).json()["readings"])
        server.stop()
        server.start()
        assert sender.wait(PATIENCE) == 0
    assert [time for time, _ in stored(server, "P")] == list(range(30_000))


def test_set_gives_new_assets_their_overrides(service, unique, tmp_path):
    (tmp_path / "t.csv").write_text(f"asset,time,leak_area\n{unique},1,0\n")
    send(service.url, tmp_path / "t.csv", "--model", "pump-valve", "--set", "wear=2e-8")
    assert service.client.get(path(unique)).json()["parameters"] == {"wear": 2e-8}


def test_each_failure_names_its_cure(service, tmp_path):
    file = tmp_path / "t.csv"
    file.write_text("time,nobody's tag\n1,0\n")
    with pytest.raises(InputError, match=r"cannot be reached.*--url"):
        send(f"http://127.0.0.1:{free_port()}", file)
    with pytest.raises(InputError, match="Did you mean 'pump-valve'"):
        send(service.url, file, "--model", "pump-vlave")
    with pytest.raises(InputError, match="--asset ID"):
        send(service.url, file, "--model", "pump-valve")


def test_a_terminal_gets_a_progress_bar(service, unique):
    model = register(service, unique)
    screen, terminal = pty.openpty()
    words = ["send", EXPORTS[2], "--url", service.url, "--model", model, "--asset", unique]
    command, shown = [sys.executable, "-m", "app", *words], b""
    with subprocess.Popen(
        command, stderr=terminal, env=environment() | {"TERM": "xterm"}
    ) as sender:
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert sender.wait(PATIENCE) == 0
    os.close(screen)
    assert b"Sending" in shown
    assert b"100%" in shown
