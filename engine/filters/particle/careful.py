"""One reading that the bootstrap filter cannot take as it comes.

Three means keep weight on many particles. Some are hurried into a jump, so that a rare one is
among them. Noisy variables are steered towards the reading (`guide`). And the likelihood is
applied in stages, with the cloud renewed between them (tempering).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from engine.errors import RunError
from engine.filters.belief import IMPOSSIBLE_SQUARE
from engine.filters.particle.guide import HALF_LOG_TWO_PI, Steering, solve, steer
from engine.filters.particle.ordinary import EXACT_TO
from engine.filters.particle.renewal import Renewal, effective_size
from engine.filters.surprise import most_misfit
from engine.kernels.drivers import Seeds
from engine.kernels.kernel import Kernel, broken_expression
from engine.model.evaluate import Floats

_MOST_STAGES = 14
_HURRIED = 0.25
_RAREST_JUMP = 1e-10
_STRIDES = np.sqrt([n for n in range(2, 330) if all(n % factor for factor in range(2, n))])
"""The square roots of primes: their multiples, wrapped round, fill a cube evenly."""


@dataclass(frozen=True)
class Gap:
    """From one age to a reading at another. `values` has the sensors, then the inputs."""

    ages: tuple[float, float]
    step: float
    values: Floats
    key: int


@dataclass(frozen=True)
class Luck:
    """Every random number of a gap, for each particle, so that the gap can be run again."""

    seeds: Seeds
    controls: Floats
    dice: Floats

    def of(self, parents: np.ndarray) -> "Luck":
        return Luck(self.seeds[parents], self.controls.take(parents, 1), self.dice[..., parents])


@dataclass(frozen=True)
class Trial:
    paths: Floats
    log_gain: Floats
    misfit: Floats
    """The sum of the squared deviations of the reading from each particle."""


class Sensors:
    """What each of a model's sensors rests on, and the likelihood of its readings."""

    def __init__(self, kernel: Kernel) -> None:
        system = self.system = kernel.system
        self.names = system.sensor_names
        self.roots = [system.roots(sensor.value) for sensor in system.sensors.values()]
        self.variables = [[n for n in system.variables if n in roots] for roots in self.roots]
        self.continuous = [bool(roots & kernel.layout.values.keys()) for roots in self.roots]
        self.confusions = [system.confusion(name) for name in self.names]

    def present(self, values: Floats) -> list[int]:
        """Those with fewest variables first, which leaves the most choice to the others."""
        found = np.flatnonzero(~np.isnan(values[: len(self.names)])).tolist()
        return sorted(found, key=lambda sensor: len(self.variables[sensor]))

    def misfit(self, sensor: int, shown: Floats, noise: Floats, value: float) -> Floats:
        """The squared deviation, or for a table of confusion, what amounts to it."""
        squares = ((value - shown) / noise) ** 2
        for true, row in self.confusions[sensor].items():
            chance = sum(
                p for seen, p in row.items() if math.isclose(seen, value, rel_tol=EXACT_TO)
            )
            squares[np.isclose(shown, true, rtol=EXACT_TO, atol=0)] = -2 * np.log(chance)
        return np.fmin(squares, np.inf)

    def floor(self, sensor: int, shown: Floats, value: float) -> float:
        """The least noise that particles can resolve, short of steering."""
        if not self.continuous[sensor] or self.confusions[sensor]:
            return EXACT_TO * abs(value) + 1e-100
        usual = np.sort(shown[np.isfinite(shown)])
        if not len(usual):
            return 1e-100
        low, middle, high = (
            usual[len(usual) // 10],
            usual[len(usual) // 2],
            usual[len(usual) * 9 // 10],
        )
        return float(1e-4 * (high - low) + EXACT_TO * abs(middle) + 1e-100)


class Careful:
    def __init__(self, kernel: Kernel, renewal: Renewal) -> None:
        self.kernel, self.renewal = kernel, renewal
        self.sensors = Sensors(kernel)
        system = kernel.system
        self._evident_rows = [kernel.layout.failures[cause] for cause in system.evident_causes]
        layout, upstream = kernel.layout, renewal.upstream
        watched = [row for name, row in layout.mode_clocks.items() if name in upstream]
        for name, shock in system.shocks.items():
            if upstream & {*shock.set, *shock.add}:
                watched.append(layout.shock_clocks[name])
        self._watched_clocks = [row - layout.reported for row in watched]
        self._feeds_back = {
            name: bool(variable.bounds) or any(name in roots for roots in system.drivers.values())
            for name, variable in system.variables.items()
        }

    def absorb(
        self, paths: Floats, weights: Floats, gap: Gap
    ) -> tuple[Floats, Floats, float] | None:
        """New paths, weights and the log likelihood; None if it is next to impossible."""
        generator = np.random.default_rng(gap.key)
        with np.errstate(all="ignore"):
            luck, hurry = self._luck(paths, gap, generator)
            weights = weights * hurry / (weights @ hurry)
            floors: dict[int, float] = {}
            trial = self._try(paths, luck, gap, floors, weights)
            log_likelihood, left = 0.0, 1.0
            for stage in range(_MOST_STAGES + 1):
                if trial is None or not np.isfinite(trial.log_gain[weights > 0]).any():
                    return None
                share = left if stage == _MOST_STAGES else _bearable(weights, trial.log_gain, left)
                weights, log_total = _reweighted(weights, share * trial.log_gain)
                log_likelihood, left = log_likelihood + log_total, left - share
                if left <= 0:
                    break
                paths, weights, parents = self.renewal.resample(
                    paths, weights, gap.ages[0], generator, True
                )
                luck = luck.of(parents)
                trial = self._try(paths, luck, gap, floors, None)
        if trial is None or not weights @ (trial.misfit < most_misfit(float(len(floors)))) > 1e-3:
            return None
        return trial.paths, weights, log_likelihood

    def _luck(self, paths: Floats, gap: Gap, generator: np.random.Generator) -> tuple[Luck, Floats]:
        """The random numbers, and the weight that makes up for hurrying some clocks."""
        layout, count = self.kernel.layout, paths.shape[1]
        controls, hurry = np.zeros((layout.controls, count)), np.ones(count)
        if self._watched_clocks:
            orders = -math.log(_RAREST_JUMP)
            clocks = generator.standard_exponential((len(self._watched_clocks), count))
            hurried = np.flatnonzero(generator.random(count) < _HURRIED)
            which = generator.integers(len(clocks), size=len(hurried))
            clocks[which, hurried] = np.exp(-orders * generator.random(len(hurried)))
            odds = np.where(clocks < 1, np.exp(clocks) / (orders * clocks), 0.0).mean(axis=0)
            controls[self._watched_clocks], hurry = clocks, 1 / (1 - _HURRIED + _HURRIED * odds)
        # Dice that are spread evenly along a parameter cannot, by chance, seem to depend on it.
        # Such chance links are what makes a long run of readings drift from the truth.
        shape = (len(layout.pushes), 2, 1)
        strides = generator.permutation(_STRIDES)[: 2 * shape[0]].reshape(shape)
        dice = self.renewal.in_order(paths, generator) * strides + generator.random(shape)
        dice -= np.floor(dice)
        dice[:, 0] = ndtri(dice[:, 0])
        seeds = np.uint64(gap.key) + np.arange(count, dtype=np.uint64)
        return Luck(seeds, controls, dice), hurry

    def _run(self, paths: Floats, luck: Luck, gap: Gap, pushes: dict[str, Floats]) -> Floats:
        layout, controls = self.kernel.layout, luck.controls.copy()
        for name, push in pushes.items():
            controls[layout.pushes[name] - layout.reported] = push
        moved = self.kernel.advance(paths, luck.seeds, gap.ages, gap.step, controls)
        moved[self.kernel.input_rows] = gap.values[len(self.sensors.names) :, None]
        return moved

    def _try(
        self, paths: Floats, luck: Luck, gap: Gap, floors: dict[int, float], judge: Floats | None
    ) -> Trial | None:
        """Run the gap, steered. The first time, `judge` has the weights, and `floors` is filled."""
        kernel, age = self.kernel, gap.ages[1]
        moved = self._run(paths, luck, gap, {})
        free = kernel.sense(moved, age)
        present = self.sensors.present(gap.values)
        if judge is not None:
            self._check_sensors(moved, free, present)
            floors |= {s: self.sensors.floor(s, free[s, 0], gap.values[s]) for s in present}
        steerings = self._steer(paths, moved, luck, gap, present)
        if judge is not None and not all(
            self._plausible(s, free[s], gap.values[s], floors[s], judge, steerings.get(s))
            for s in present
        ):
            return None
        log_gain = np.zeros(len(luck.seeds))
        if steerings:
            moved = self._run(paths, luck, gap, {name: s.push for name, s in steerings.values()})
            for name, steering in steerings.values():
                log_gain += steering.log_ratio
                if steering.precise:
                    moved[kernel.layout.values[name]] = steering.target
            kernel.hold_in_bounds(moved, age)
        seen, misfit = kernel.sense(moved, age), np.zeros(len(log_gain))
        for sensor in present:
            noise = np.fmax(np.abs(seen[sensor, 1]), floors[sensor])
            if sensor in steerings:
                noise = np.where(np.isnan(own := steerings[sensor][1].noise), noise, own)
            misfit += self.sensors.misfit(sensor, seen[sensor, 0], noise, gap.values[sensor])
            if not self.kernel.system.is_inspection(self.sensors.names[sensor]):
                log_gain -= np.log(noise) + HALF_LOG_TWO_PI
            if sensor not in steerings and not (np.abs(seen[sensor, 1]) > floors[sensor]).any():
                self._snap(moved, age, sensor, gap.values[sensor])
        misfit[(moved[self._evident_rows] < np.inf).any(axis=0)] = np.inf
        log_gain = np.fmax(log_gain - 0.5 * misfit, -np.inf)
        return Trial(moved[: kernel.layout.carried], log_gain, misfit)

    def _steer(
        self, paths: Floats, moved: Floats, luck: Luck, gap: Gap, present: list[int]
    ) -> dict[int, tuple[str, Steering]]:
        """Pair sensors with variables, such that no pairing spoils an earlier one."""
        layout, steerings = self.kernel.layout, {}
        spoken_for: set[str] = set()
        for sensor in present:
            free = [
                n for n in self.sensors.variables[sensor] if n in layout.pushes.keys() - spoken_for
            ]
            free = [name for name in free if moved[layout.spreads[name]].any()]
            if not free or self.sensors.confusions[sensor]:
                continue
            name = max(free, key=lambda name: np.abs(moved[layout.noises[name]]).sum())

            def run_pushed(push: Floats, name: str = name) -> Floats:
                return self._run(paths, luck, gap, {name: push})

            dice, rerun = luck.dice[list(layout.pushes).index(name)], self._feeds_back[name]
            value = gap.values[sensor]
            steering = steer(
                self.kernel,
                moved,
                gap.ages[1],
                name,
                sensor,
                value,
                dice,
                run_pushed if rerun else None,
            )
            moved[layout.values[name]] = steering.target
            steerings[sensor] = name, steering
            spoken_for.update(self.sensors.variables[sensor])
        return steerings

    def _snap(self, moved: Floats, age: float, sensor: int, value: float) -> None:
        """An exact reading of a lone variable is its value, not just near it."""
        if len(self.sensors.variables[sensor]) == 1 and not self.sensors.confusions[sensor]:
            row = self.kernel.layout.values[self.sensors.variables[sensor][0]]
            wanted = solve(self.kernel, moved, age, sensor, row, value)[0]
            moved[row] = np.where(np.isnan(wanted), moved[row], wanted)

    def _plausible(
        self,
        sensor: int,
        seen: Floats,
        value: float,
        floor: float,
        weights: Floats,
        steering: tuple[str, Steering] | None,
    ) -> bool:
        shown, noise = seen[0], np.fmax(np.abs(seen[1]), floor)
        tails = np.exp(-0.5 * self.sensors.misfit(sensor, shown, noise, value))
        if steering:
            tails = np.fmax(tails, steering[1].tail)
        if weights @ tails > math.exp(-IMPOSSIBLE_SQUARE / 2):
            return True
        usual = (weights > 1e-3 / len(weights)) & np.isfinite(shown)
        if not self.sensors.continuous[sensor] or not usual.any():
            return False
        # A few thousand particles reach 3.5 deviations, and next to impossible is 6.1.
        middle = np.median(shown[usual])
        extent = shown[usual].max() - middle if value > middle else middle - shown[usual].min()
        allowed = np.hypot(1.8 * extent, math.sqrt(IMPOSSIBLE_SQUARE) * np.median(noise[usual]))
        return bool(abs(value - middle) < allowed)

    def _check_sensors(self, moved: Floats, seen: Floats, present: list[int]) -> None:
        working = (moved[: len(self.kernel.layout.failures)] == np.inf).all(axis=0)
        for sensor in present:
            name = self.sensors.names[sensor]
            for key, values in zip(("value", "noise"), seen[sensor], strict=True):
                if not np.isfinite(values[working]).all():
                    text = getattr(self.kernel.system.sensors[name], key).text
                    raise RunError(broken_expression(f"sensors.{name}.{key}", text))


def _reweighted(weights: Floats, log_gain: Floats) -> tuple[Floats, float]:
    log_weights = np.log(weights) + log_gain
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return weights / weights.sum(), float(top + np.log(weights.sum()))


def _bearable(weights: Floats, log_gain: Floats, left: float) -> float:
    """The most of the likelihood that can be applied and keep a fair share of the particles."""
    weights = np.where(np.isfinite(log_gain), weights, 0.0)
    before = effective_size(weights)

    def size(share: float) -> float:
        return effective_size(_reweighted(weights, share * log_gain)[0])

    if size(left) >= 0.25 * before:
        return left
    low, high = math.log(left) - 70, math.log(left)
    for _ in range(12):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if size(math.exp(middle)) >= 0.4 * before else (low, middle)
    return math.exp(low)
