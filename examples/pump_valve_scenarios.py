"""The four scenarios of Liu and Zio (2017), Tables 1 and 2: monitoring against age alone.

The paper gives how long the pump held each state, but not the noise that it drew. So each scenario
is run with many draws of the noise, and the table shows the mean absolute error of the mean life.

    python examples/pump_valve_scenarios.py
"""

import numpy as np

from engine import Readings, Tracker, load_model

DRAWS = 40
# The seconds in pump states 3, 2 and 1, and the ages at which the paper forecasts.
SCENARIOS = {
    1: ((22, 433, 291), (5, 20, 100, 300, 500)),
    2: ((333, 104, 700), (5, 300, 400, 500, 600)),
    3: ((65, 172, 32), (5, 50, 100, 150, 250)),
    4: ((49, 81, 267), (5, 50, 100, 150, 300)),
}


def history(holding_times, generator):
    """A reading each second, and the life."""
    drift = np.repeat([1e-8, 2.5e-8, 4e-8], holding_times)
    leak = np.cumsum(drift + 4e-8 * generator.normal(size=len(drift)))
    life = np.append(leak >= 1.5e-5, True).argmax() + 0.5
    values = leak + 8e-8 * generator.normal(size=len(leak))
    return Readings(np.arange(1.0, len(leak) + 1), values[:, None]), life


def main():
    tracker, generator = Tracker(load_model("pump-valve")), np.random.default_rng(0)

    def mean_life(readings):
        return tracker.settle(tracker.update(tracker.start(), readings)).life.mean

    print("scenario  life  age  error, monitored  error, age alone")
    for number, (holding_times, ages) in SCENARIOS.items():
        runs = [history(holding_times, generator) for _ in range(DRAWS)]
        for age in ages:
            working = [(readings, life - age) for readings, life in runs if life > age]
            unseen = mean_life(Readings(np.array([float(age)]), np.array([[np.nan]])))
            monitored = np.mean([abs(mean_life(seen[:age]) - left) for seen, left in working])
            alone = np.mean([abs(unseen - left) for _, left in working])
            life = np.mean([life for _, life in runs])
            print(f"{number:8} {life:5.0f} {age:4} {monitored:17.0f} {alone:17.0f}")


if __name__ == "__main__":
    main()
