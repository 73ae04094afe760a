"""The pump and valve in ProgPy, vectorised, and behind prog_server."""

import json
import logging
import sys
import threading
import time

import numpy as np
import requests
from prog_server.app import app
from prog_server.controllers import sessions
from prog_server.models import session
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from werkzeug.serving import make_server

JUMP = 1 - np.exp(-0.003)
GENERATOR = np.random.default_rng(0)
NOISE = {"leak_area": 8e-8}


class PumpValve(PrognosticsModel):
    """It draws its own noise and has one event, which is ProgPy's fastest form."""

    is_vectorized = True
    inputs = []
    states = ["pump", "leak"]
    outputs = ["leak_area"]
    events = ["failed"]
    default_parameters = {"x0": {"pump": 3.0, "leak": 0.0}, "process_noise_dist": "none"}

    def next_state(self, x, u, dt):
        pump, leak = x["pump"], x["leak"]
        size = len(pump) if isinstance(pump, np.ndarray) else None
        growth = 1e-8 * (4 - 1.5 * (pump - 1)) + 4e-8 * GENERATOR.standard_normal(size)
        pump = pump - (GENERATOR.random(size) < JUMP) * (pump > 0)
        return self.StateContainer(np.array([pump, leak + growth]).reshape(2, -1))

    def output(self, x):
        return self.OutputContainer({"leak_area": x["leak"]})

    def threshold_met(self, x):
        return {"failed": bool(x["leak"] >= 1.5e-5 or x["pump"] <= 0)}


def lives(count):
    model = PumpValve()
    began = time.perf_counter()
    found = MonteCarlo(model).predict(model.initialize(), n_samples=count, dt=1, save_freq=1e9)
    return time.perf_counter() - began, found.time_of_event.key("failed")


def track(particles, values):
    model = PumpValve()
    estimator = ParticleFilter(
        model, model.initialize(), num_particles=particles, measurement_noise=NOISE
    )
    began = time.perf_counter()
    for age, value in enumerate(values, start=1):
        estimator.estimate(age, {}, {"leak_area": value})
    return time.perf_counter() - began, float(np.mean(estimator.particles["leak"]))


def serve(assets, values):
    """Seconds until each asset's readings, one a request, are in a 100-path prediction."""
    logging.disable(logging.WARNING)
    session.extra_models["PumpValve"] = PumpValve
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url, client = f"http://127.0.0.1:{server.port}/api/v1/session", requests.Session()
    settings = {
        "model": "PumpValve",
        "state_est_cfg": json.dumps({"num_particles": 1000, "measurement_noise": NOISE}),
        "pred_cfg": json.dumps({"n_samples": 100, "dt": 1, "save_freq": 1e9}),
    }
    numbers = [client.put(url, data=settings).json()["session_id"] for _ in range(assets)]

    def wait():
        for number in numbers:
            for future in list(sessions[number].futures):
                future and future.result()

    wait()
    began = time.perf_counter()
    for age, value in enumerate(values, start=1):
        for number in numbers:
            reading = {"time": age, "leak_area": value}
            client.post(f"{url}/{number}/data", data=reading).raise_for_status()
    accepted = time.perf_counter() - began
    wait()
    seconds = time.perf_counter() - began
    server.shutdown()
    return accepted, seconds


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        task = {"lives": lives, "track": track, "serve": serve}[name]
        print(json.dumps(task(*arguments)), flush=True)
