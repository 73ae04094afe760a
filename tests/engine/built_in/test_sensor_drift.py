"""Gao's gamma process and Weibull intervals, against values computed apart from this engine."""

import csv
from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from engine.model import Overrides, load_model
from engine.tracker import Tracker
from tests.engine.cases import believe, builtin, document, track


def exact(shape_rate=0.04, shape=30, scale=1.5):
    prior = {"inverse_gamma": {"shape": shape, "scale": scale}}
    parameters = {"noise": 0, "shape_rate": shape_rate, "scale": prior}
    return Tracker(load_model("sensor-drift").override(Overrides(parameters=parameters)))


@pytest.mark.parametrize(
    ("age", "level", "figures"),
    [
        (0, 0, (5012.5, 3510.4, 3802.5, 4952.9, 6717.9)),
        (2000, 5.4782, (1794.5, 1365.8, 1454.0, 1784.9, 2255.7)),
        (2000, 3.3765, (3747.7, 3003.2, 3157.1, 3732.2, 4545.0)),
        (3000, 8.6053, (530.1, 340.3, 378.5, 524.7, 738.1)),
    ],
)
def test_the_lives_of_lasers(age, level, figures):
    tracker = exact()
    forecast = document(tracker, believe(tracker, [age], [level]))
    quantiles = [forecast["rul"]["quantiles"][key] for key in ("0.05", "0.1", "0.5", "0.95")]
    assert forecast["method"] == {"filter": "conjugate", "forecast": "exact", "paths": 0}
    assert [forecast["rul"]["mean"], *quantiles] == pytest.approx(figures, abs=0.15)
    assert forecast["next_inspection"]["interval"] == quantiles[1]


def test_the_lasers_likelihood_under_their_fitted_prior(data_sets):
    tracker, total = exact(0.03906, 28.94, 1.456), 0.0
    with (data_sets / "gaas_laser.csv").open() as file:
        for _, rows in groupby(list(csv.reader(file))[1:], key=lambda row: row[0]):
            ages, levels = np.array([row[1:] for row in rows], dtype=float).T
            total += believe(tracker, ages, levels).posterior.arrays["log_likelihood"].item()
    assert total == pytest.approx(93.730, abs=0.001)


def test_the_papers_own_prior_gives_its_fifth_unit_a_short_life():
    tracker = exact(1, 1.4, 6)
    belief = believe(tracker, [500, 1000, 1500, 2000], [0.63, 1.77, 2.60, 3.40])
    life = tracker.forecast(belief).life
    assert (life.mean, life.quantile(0.1)) == pytest.approx((1405.7, 1343.3), abs=0.06)
    scale = tracker.state(belief)["parameters"]["scale"]["mean"]
    assert scale == pytest.approx((6 + 3.4) / (1.4 + 2000 - 1))


def test_equation_9_is_a_new_asset_with_the_estimated_scale():
    parameters = {"noise": 0, "shape_rate": 1, "scale": "(6 + 3.4) / (1.4 + 2000 - 1)"}
    tracker = Tracker(load_model("sensor-drift").override(Overrides(parameters=parameters)))
    assert tracker.forecast(tracker.start()).life.survival(2000) == pytest.approx(0.99754, abs=1e-5)


def test_the_built_in_takes_the_papers_fourth_unit_although_it_falls():
    levels = [0.64, 1.97, 2.97, 3.82, 4.53, 4.50, 5.64, 6.17]
    belief = believe(builtin("sensor-drift"), np.arange(500, 4001, 500), levels)
    assert belief.doubt == 0
    assert builtin("sensor-drift").state(belief)["variables"]["wear"]["mean"] == pytest.approx(
        6.17, abs=0.1
    )


def weibull(form, scale, shape):
    if form == "draw":
        life = {"weibull": {"shape": shape, "scale": scale}}
        return track(parameters={"life": life}, failures={"worn": "t >= life"})
    wear = {"from": 1, "to": 0, "rate": f"{shape} / {scale} * ({form} / {scale}) ** {shape - 1}"}
    return track(
        modes={"part": {"states": [1, 0], "transitions": [wear]}}, failures={"worn": "part == 0"}
    )


@pytest.mark.parametrize(("form", "error"), [("t", 0.06), ("sojourn", 30), ("draw", 30)])
@pytest.mark.parametrize(
    ("scale", "shape", "age", "interval"), [(5676.5, 5.85, 0, 3863.8), (5500, 7.6572, 3800, 544.4)]
)
def test_equations_13_and_14_come_out_of_a_weibull(form, error, scale, shape, age, interval):
    tracker = weibull(form, scale, shape)
    forecast = document(tracker, believe(tracker, [age]))
    assert forecast["next_inspection"]["interval"] == pytest.approx(interval, abs=error)


def test_each_inspection_of_the_schedule_has_the_same_risk():
    tracker = weibull("t", 5676.5, 5.85)
    schedule = document(tracker, tracker.start())["next_inspection"]["schedule"]
    expected = stats.weibull_min(5.85, scale=5676.5).isf(0.9 ** np.arange(1, 6))
    assert schedule == pytest.approx(expected, rel=1e-4)
