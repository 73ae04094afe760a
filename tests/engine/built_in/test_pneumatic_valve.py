"""Lin, Li and Zio's valve, against an independent integration of the same physics."""

import numpy as np
import pytest
from scipy import stats

from engine.kernels.kernel import Kernel
from engine.model import Overrides, load_model
from engine.tracker import Tracker
from tests.engine.cases import builtin

STEADY_PUMP = load_model("pneumatic-valve").override(Overrides(parameters={"pump_rate": 0}))


@pytest.mark.parametrize(("pump", "life"), [(3, 556.16), (2, 497.08), (1, 465.51)])
def test_the_valve_fails_when_the_physics_says(pump, life):
    tracker = Tracker(STEADY_PUMP.override(Overrides(initial={"pump": pump})))
    assert tracker.forecast(tracker.start()).life.mean == pytest.approx(life, abs=0.2)


def test_the_papers_trial_with_two_jumps_of_the_pump():
    kernel, seeds = Kernel(STEADY_PUMP), np.arange(64, dtype=np.uint64)
    paths = kernel.new_paths(64, kernel.default_inputs, np.random.default_rng(0))
    for state, ages in enumerate([(0.0, 152.83), (152.83, 439.92), (439.92, 600.0)]):
        paths[kernel.layout.modes["pump"]] = state
        paths = kernel.advance(paths, seeds, ages, STEADY_PUMP.step)[: len(paths)]
    assert paths[kernel.layout.failures["valve"], 0] == pytest.approx(523.2, abs=1)


def test_a_step_that_is_too_coarse_is_noticed_and_not_used():
    tracker = builtin("pneumatic-valve", step=0.05)
    assert tracker.filter.pacer.is_too_coarse(0.05)
    assert tracker.forecast(tracker.start()).life.quantile(1) == pytest.approx(540, abs=17)


def test_a_first_forecast_is_rough_and_says_so_and_is_then_refined():
    tracker = builtin("pneumatic-valve")
    first = refined = tracker.forecast(tracker.start())
    while refined.outlook.paths < 400:
        refined = tracker.forecast(tracker.start(), refined)
    assert not first.settled
    assert first.outlook.paths <= 128
    assert refined.life.standard_error < first.life.standard_error / 2
    spans = [200, 400, 465]
    misses = refined.life.survival(spans) - [0.8795, 0.5697, 0.4718]
    assert (np.abs(misses) < 4 * refined.life.survival_error(spans)).all()
    assert refined.life.survival(557) == 0


def test_the_pump_and_the_valve_each_have_their_own_reliability():
    tracker, spans = builtin("pneumatic-valve"), np.array([200, 400, 465, 557.0])
    own = tracker.reliability_by_cause(tracker.start(), spans)
    misses = own["pump"]["reliability"] - stats.gamma(3, scale=1 / 0.006).sf(spans)
    assert (np.abs(misses) < 4 * own["pump"]["standard_error"]).all()
    assert own["valve"]["reliability"].tolist() == [1, 1, 1, 0]
