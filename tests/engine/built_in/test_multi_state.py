"""The two systems of Liu, Zuo, Li and Huang, against values computed apart from this engine."""

import numpy as np
import pytest
from scipy.linalg import expm

from engine.model import Overrides, load_model
from engine.tracker import Tracker
from tests.engine.cases import believe, builtin, document

UNITS = (
    ([2.5, 0], [[-0.4, 0.4], [0, 0]]),
    ([3.5, 2, 0], [[-1.3, 0.5, 0.8], [0, -1, 1], [0, 0, 0]]),
    ([6, 4, 0], [[-0.95, 0.35, 0.6], [0, -0.9, 0.9], [0, 0, 0]]),
)


def flow_chances(age):
    """By the universal generating function: the units are independent."""
    first, second, third = np.ix_(*(capacities for capacities, _ in UNITS))
    chances = np.einsum("i,j,k", *(expm(np.array(rates) * age)[0] for _, rates in UNITS))
    flows = np.minimum(first + second, third)
    return {flow: chances[flows == flow].sum() for flow in np.unique(flows)}


@pytest.mark.parametrize(
    ("inspections", "best", "mean", "reliabilities"),
    [
        ({}, ("unit3", "6", 1), 1.07718, (0.68735, 0.42703)),
        ({0.8: 3.5}, ("unit3", "6", 0.7778), 0.64770, (0.47135, 0.21534)),
        ({0.8: 3.5, 1.8: 2}, ("unit3", "6", 0.6027), 0.57512, (0.42127, 0.17595)),
        ({0.8: 4}, ("unit2", "3.5", 0.6887), 0.87068, (0.59663, 0.32771)),
        ({0.8: 4, 1.8: 2.5}, ("unit3", "4", 1), 0.76923, ()),
        ({0.4: 4.5}, ("unit2", "2", 1), 1.05717, ()),
        ({0.4: 4.5, 1.9: 2.5}, ("unit3", "6", 0.6472), 0.87986, ()),
    ],
)
def test_water_piping_after_each_inspection(inspections, best, mean, reliabilities):
    tracker = builtin("water-piping")
    belief = believe(tracker, list(inspections), list(inspections.values()))
    forecast, (unit, state, chance) = tracker.forecast(belief), best
    assert (tracker.method, forecast.settled, forecast.status) == ("markov", True, "ok")
    assert tracker.state(belief)["modes"][unit][state] == pytest.approx(chance, abs=6e-5)
    assert forecast.life.mean == pytest.approx(mean, abs=1e-5)
    spans = (0.5, 1)[: len(reliabilities)]
    assert forecast.life.survival(spans) == pytest.approx(reliabilities, abs=2e-5)


def test_the_systems_state_has_its_chances_now_and_later():
    tracker = builtin("water-piping")
    later = tracker.state(tracker.start(), after=0.8)
    expected = {f"{flow:g}": chance for flow, chance in flow_chances(0.8).items()}
    assert later["derived"]["flow"]["probabilities"] == pytest.approx(expected)
    assert later["modes"]["unit1"]["2.5"] == pytest.approx(0.7261, abs=5e-5)
    now = tracker.state(believe(tracker, [0.8], [3.5]))["derived"]["flow"]["probabilities"]
    assert now == pytest.approx(dict.fromkeys(expected, 0) | {"3.5": 1})


def test_the_density_is_the_slope_of_the_reliability():
    tracker = builtin("water-piping")
    curve = document(tracker, tracker.start())["curve"]
    for age in (0.3, 1, 2):
        slope = (flow_chances(age + 1e-4)[0] - flow_chances(age - 1e-4)[0]) / 2e-4
        assert np.interp(age, curve["after"], curve["density"]) == pytest.approx(slope, rel=0.01)


def test_a_random_demand_mixes_the_reliabilities_as_in_equation_16():
    demands = {0: 0.2, 2.2: 0.5, 3.7: 0.3}
    choice = {"choice": {"values": list(demands), "weights": list(demands.values())}}
    tracker = Tracker(load_model("water-piping").override(Overrides(parameters={"demand": choice})))
    chances = flow_chances(0.7).items()
    met = sum(q * p for demand, q in demands.items() for flow, p in chances if flow > demand)
    assert tracker.method == "markov"
    assert tracker.forecast(tracker.start()).life.survival(0.7) == pytest.approx(met, abs=2e-5)
    assert tracker.forecast(believe(tracker, [0.8], [3.5])).reliability == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("count", "mean"), list(enumerate((1.9926, 1.5935, 1.1684, 0.7626, 0.4249)))
)
def test_the_ageing_machine_after_each_inspection(count, mean):
    tracker = builtin("ageing-machine")
    belief = believe(tracker, [0, 0.4, 0.8, 1, 1.6][: count + 1], [6, 5, 4, 3, 2][: count + 1])
    assert tracker.method == "markov"
    assert tracker.forecast(belief).life.mean == pytest.approx(mean, abs=6e-5)
