"""The gain along a string of signals, and the known limits of the convoy's standard law."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import freqz, lfilter

from hoplqg import InputError, UserCode, build_problem
from hoplqg.coordinator import open_run, run
from hoplqg.coordinator.results.string_gains import measure_gains
from hoplqg.launch.examples.cacc import Standard

from ..support import ring

RESONANT, SMOOTH = ([0, 0.2], [1, -1.4, 0.6]), ([0, 0.3], [1, -0.7])


def test_the_gains_of_known_filters_are_found_within_their_errors():
    first, *noise = np.random.default_rng(1).normal(size=(3, 4000))
    second = lfilter(*SMOOTH, first) + 0.05 * noise[0]
    third = lfilter(*RESONANT, second) + 0.05 * noise[1]
    x = np.transpose([third, first, second]) + 7
    problem = ring(signals={"string": [2, 3, 1]}, operating_point={"x": 7, "y": 7})
    found = measure_gains(problem, x)
    true = np.transpose([abs(freqz(*f, found.frequencies, fs=1)[1]) for f in (SMOOTH, RESONANT)])
    assert found.names == ("x2", "x3", "x1") and found.amplifies
    assert 0.6 < np.sqrt(np.mean(((found.gains - true) / found.errors) ** 2)) < 1.5
    assert found.peak == pytest.approx(true.max(), rel=0.01) and found.peak_at[1] == 1
    assert not measure_gains(replace(problem, string=(1, 2)), x).amplifies


def test_a_run_that_cannot_show_the_gains_gives_none():
    problem, noise = ring(signals={"string": "all"}), np.random.default_rng(1).normal(size=(99, 3))
    for x in (0 * noise, noise[:20], noise * [1, 0, 1], noise + np.inf):
        assert measure_gains(problem, x) is None


def test_a_recording_keeps_its_string(tmp_path):
    options = {"steps": 80, "noise": False, "backend": "memory"}
    problem = ring(signals={"string": [1, 2]}, x0=[1, 0, 0])
    made = run(problem, out=tmp_path / "run", **options)
    assert open_run(made.folder).summary()["string_gain"] == made.string_gains.peak > 0


@pytest.mark.parametrize("string, why", [([1], "two states or more"), ([1, 4], "from 1 to 3")])
def test_a_string_that_is_none_is_refused(string, why):
    with pytest.raises(InputError, match=f"signals.string.*{why}"):
        ring(signals={"string": string})


def peak_gain(headway, links, sample_time, steps):
    """Tap the brake, and compare the spectra of the two accelerations."""
    problem = build_problem(
        f"[-5 0 0 0 0; 10 -10 0 0 0; 0 0 0 1 {-headway}; 0 1 0 0 -1; 0 0 0 0 -10]",
        "[0; 0; 0; 0; 10]",
        **{"W": 1, "V": 1, "Qxx": 1, "Quu": 1, "states": [2, 3], "inputs": [0, 1]},
        continuous=True,
        sample_time=sample_time,
        links=links,
        loads=[{"value": [-1, 0, 0, 0, 0], "start": 1, "stop": 4}],
        policies={2: UserCode.of(Standard, headway=headway)},
    )
    x = run(problem, steps=steps, noise=False, backend="memory").x
    assert_allclose(x[-1], 0, atol=1e-5 * abs(x).max())
    ahead, behind = abs(np.fft.rfft(x[:, [1, 4]], 20 * steps, axis=0))[1:1000].T
    return (behind / ahead).max()


@pytest.mark.parametrize(
    "least, radio", [(0.6725, ([(1, 2, 3)], 0.05, 800)), (3.1623, ([], 0.1, 600))]
)
def test_the_standard_law_needs_the_headway_that_its_transfer_function_gives(least, radio):
    assert peak_gain(1.02 * least, *radio) < 1 + 1e-5 < peak_gain(0.98 * least, *radio)
