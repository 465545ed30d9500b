"""A sum of loops, against its parts."""

from dataclasses import replace

import numpy as np
from pytest import approx

from hoplqg.loop.dense import Lyapunov
from hoplqg.loop.evaluator import Objective
from hoplqg.loop.mixture import Mixture
from hoplqg.loop.windows import Windows

from ..support import ring


def test_a_mixture_has_the_mean_cost_its_gradient_and_the_largest_spectral_radius():
    model = ring(2)
    parts = [Lyapunov(model), Lyapunov(replace(model, A=1.05 * model.A))]
    windows = Windows.of(model.inputs, model.outputs, model.network.heard, 0, 1)
    weights = -0.02 * np.random.default_rng(0).uniform(size=len(windows.weight_rows))

    def close(evaluator, change=0):
        return evaluator.close(windows, weights + change, Objective.plain(windows))

    mixture = Mixture(parts)
    mean = np.mean([close(part).cost for part in parts])
    assert close(mixture).cost == approx(mean) == mixture.judge(windows, weights)[0]
    assert close(mixture).spectral_radius() == close(parts[1]).spectral_radius()
    steps = 1e-6 * np.eye(len(weights))
    slopes = [(close(mixture, h).cost - close(mixture, -h).cost) / 2e-6 for h in steps]
    assert close(mixture).gradient() == approx(slopes, rel=1e-5)
