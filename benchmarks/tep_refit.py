"""Forecast the Tennessee Eastman shutdown after fault 6, with and without `refit`.

    REMLIFE_DATA_SETS=FOLDER python -m benchmarks.tep_refit

The coefficients come from the run d06 alone. They are then tried on d06_te, and on d00_te, which is
normal operation. Data: Downs and Vogel (1993); Russell, Chiang and Braatz (2000).
"""

import csv
import itertools
import os
from pathlib import Path

import numpy as np

from engine.model import Readings, load_model, parse_model
from engine.tracker import Tracker

MODEL = Path(__file__).parents[1] / "examples" / "tennessee-eastman.yaml"
TERMS = ("constant", "linear", "square", "cube")
BY_LEVEL, BY_TIME = "min(max(reactor, 0), 1)", "min(since_lost / 360, 1)"
# What growth is a polynomial of; its degree; and the speed to start from.
LAWS = {
    "line in the level": (BY_LEVEL, 1, 1),
    "cubic in the level": (BY_LEVEL, 3, 1),
    "cubic in time since the fault": (BY_TIME, 3, 1),
    "the same, started at half its speed": (BY_TIME, 3, 0.5),
}
FAULT, SHUTDOWN = 480, 837
LAST_QUARTER = SHUTDOWN - (SHUTDOWN - FAULT) / 4


def load_run(folder, name):
    """Up to the shutdown, if there is one."""
    with Path(folder, "tep_fault6.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["asset"] == name]
    table = np.array([[row["time"], row["reactor_pressure_kpa"]] for row in rows], dtype=float)
    table = table[np.maximum.accumulate(table[:, 1]) < 3000]
    return Readings(table[:, 0], table[:, 1:])


def set_up(run, law):
    """Least squares on each step's growth. Its errors are correlated, so ten are added up."""
    (progress, degree, _), level = LAWS[law], (run.values[:, 0] - 2705) / 295
    before = (level if progress == BY_LEVEL else run.ages / 360)[:-1].clip(0, 1)
    growth = np.diff(level)
    terms = np.polynomial.polynomial.polyfit(before, growth, degree)
    errors = growth - np.polynomial.polynomial.polyval(before, terms)
    noise = np.sqrt(np.mean(np.convolve(errors, np.ones(10), "valid") ** 2) / 10)
    values = np.append(np.pad(terms, (0, 3 - degree)), noise)
    return {n: float(f"{v:.3g}") for n, v in zip((*TERMS, "process_noise"), values, strict=True)}


def tracker_for(law, parameters, refit):
    document = load_model(MODEL).document() | {"parameters": parameters | {"speed": LAWS[law][2]}}
    document["derived"]["progress"] = LAWS[law][0]
    return Tracker(parse_model(document if refit else document | {"refit": None}))


def replay(tracker, run):
    belief = tracker.start()
    for row in range(len(run)):
        yield (belief := tracker.update(belief, run[row : row + 1]))


def error_of(forecast):
    """Of the median, in minutes. Above 0, the forecast is too late."""
    return (forecast.life.quantile(0.5) or np.inf) - (SHUTDOWN - forecast.belief.age)


def share_of_error(forecast):
    return abs(error_of(forecast)) / (forecast.belief.age - FAULT)


def main():
    folder = os.environ["REMLIFE_DATA_SETS"]
    earlier, faulty, normal = (load_run(folder, name) for name in ("d06", "d06_te", "d00_te"))
    for law in LAWS:
        print(law, set_up(earlier, law))
    shown = (570, 630, 690, 750, 780, 810)
    print("\n| Law | Refit |", " | ".join(map(str, shown)), "| Worst | Refits | d00_te |")
    for law, refit in itertools.product(LAWS, (False, True)):
        tracker = tracker_for(law, set_up(earlier, law), refit)
        beliefs = {belief.age: belief for belief in replay(tracker, faulty)}
        late = [tracker.settle(belief) for age, belief in beliefs.items() if age >= LAST_QUARTER]
        worst = max(late, key=share_of_error)
        refits = late[-1].document("d06_te", "tep").get("refits") or [{"number": 0}]
        statuses = sorted({tracker.forecast(belief).status for belief in replay(tracker, normal)})
        cells = [law, "yes" if refit else "no"]
        cells += [f"{error_of(tracker.settle(beliefs[age])):+.0f}" for age in shown]
        cells += [f"{share_of_error(worst):.1%}", str(refits[-1]["number"]), "/".join(statuses)]
        print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
