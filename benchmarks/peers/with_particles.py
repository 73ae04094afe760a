"""The pump and valve as a bootstrap filter of the `particles` library, in its leanest form."""

import json
import sys
import time

import numpy as np
import particles

JUMP = 1 - np.exp(-0.003)
GENERATOR = np.random.default_rng(0)


class PumpValve(particles.FeynmanKac):
    """Written on the bare class, which spares it the library's distribution objects."""

    def __init__(self, values):
        self.values, self.T = values, len(values)

    def M0(self, N):
        return self.M(0, np.tile([3.0, 0.0], (N, 1)))

    def M(self, t, xp):
        pump, moved = xp[:, 0], np.empty_like(xp)
        noise = GENERATOR.standard_normal(len(xp))
        moved[:, 1] = xp[:, 1] + (5.5e-8 - 1.5e-8 * pump) + 4e-8 * noise
        moved[:, 0] = pump - ((GENERATOR.random(len(xp)) < JUMP) & (pump > 0))
        return moved

    def logG(self, t, xp, x):
        return -0.5 * ((self.values[t] - x[:, 1]) / 8e-8) ** 2


def track(count, values):
    run = particles.SMC(fk=PumpValve(values), N=count, resampling="systematic", collect="off")
    began = time.perf_counter()
    run.run()
    return time.perf_counter() - began, float(run.W @ run.X[:, 1])


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(track(*json.loads(line)[1:])), flush=True)
