"""CPU time of the exact forecasts, of a refit, and of the stiff valve.

python -m benchmarks.systems
"""

import time

import numpy as np

from engine.model import Overrides, Readings, load_model, parse_model
from engine.tracker import Tracker


def ten_units(rate, repair):
    jumps = [(2, 1, rate), (1, 0, 0.2), (0, 2, repair)]
    transitions = [{"from": a, "to": b, "rate": r} for a, b, r in jumps if r]
    modes = {f"u{index}": {"states": [2, 1, 0], "transitions": transitions} for index in range(10)}
    failures = {"short": f"{' + '.join(modes)} < 12"}
    return parse_model({"time_unit": "h", "modes": modes, "failures": failures})


def seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def first_forecast(model):
    tracker = Tracker(model)
    return tracker.forecast(tracker.start())


def main():
    models = {name: load_model(name) for name in ("water-piping", "ageing-machine")}
    exact = load_model("sensor-drift").override(Overrides(parameters={"noise": 0}))
    models |= {
        "sensor-drift, exact": exact,
        "59,049 states": ten_units(0.1, 0),
        "59,049 states, ageing": ten_units("0.1 + 0.01 * t", 0),
        "59,049 states, fast repairs": ten_units(0.001, 1),
        "pneumatic-valve": load_model("pneumatic-valve"),
    }
    for name, model in models.items():
        first_forecast(model)  # This compiles.
        print(f"{name}: first forecast in {seconds(first_forecast, model):.3g} s")
    tracker = Tracker(models["pneumatic-valve"])
    first, began = tracker.forecast(tracker.start()), time.process_time()
    paths = tracker.forecast(tracker.start(), first).outlook.paths - first.outlook.paths
    print(f"pneumatic-valve: {(time.process_time() - began) / paths * 1e3:.2g} ms a path")
    reading = Readings(np.array([60.0]), np.array([[np.nan, np.nan, np.nan, 2.0]]))
    print(f"pneumatic-valve: {seconds(tracker.update, tracker.start(), reading):.2g} s a minute")
    tracker = Tracker(load_model("reactor"))
    plant = Tracker(tracker.model.override(Overrides(parameters={"reactor_growth": 0.027})))
    warm, history = (history.readings for history in plant.simulate(2, seed=1, every=1))
    tracker.update(tracker.start(), warm)
    each = seconds(tracker.update, tracker.start(), history) / len(history)
    print(f"reactor, with its refits: {each * 1e3:.2g} ms a reading")


if __name__ == "__main__":
    main()
