"""Figure 4 of Lin, Li and Zio: the system's reliability, with and without the pump's vibration.

python examples/valve_dependence.py [FIGURE.html]
"""

import sys

import numpy as np
import plotly.graph_objects as go

from engine.model import Overrides, load_model
from engine.tracker import Tracker

PATHS = 4000
AGES = [200, 400, 465, 490, 500, 520, 530, 550, 557]
CASES = {"dependent": {}, "independent": {"shake_smooth": 0, "shake_rough": 0}}


def life_with(parameters):
    tracker = Tracker(load_model("pneumatic-valve").override(Overrides(parameters=parameters)))
    forecast = tracker.forecast(tracker.start())
    while forecast.outlook.paths < PATHS:
        forecast = tracker.forecast(tracker.start(), forecast)
    return forecast.life


def main():
    lives = {name: life_with(parameters) for name, parameters in CASES.items()}
    print("age, s", *(f"{name:>15}" for name in lives))
    for age in AGES:
        cells = (f"{x.survival(age):.3f} ± {x.survival_error(age):.3f}" for x in lives.values())
        print(f"{age:6}", *(f"{cell:>15}" for cell in cells))
    if len(sys.argv) > 1:
        ages = np.arange(701)
        curves = [go.Scatter(x=ages, y=x.survival(ages), name=name) for name, x in lives.items()]
        axes = {"xaxis_title": "Age, s", "yaxis_title": "Reliability"}
        go.Figure(curves, axes).write_html(sys.argv[1])


if __name__ == "__main__":
    main()
