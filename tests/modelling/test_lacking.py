"""A key for something that hoplqg lacks says so, and suggests no look-alike."""

from pathlib import Path

import pytest

from hoplqg import InputError, build_problem, load_problem


def refusal(text):
    Path("p.toml").write_text(f"{text} = 1\n")
    with pytest.raises(InputError) as caught:
        load_problem("p.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("limits.x_min limits.y_max limits.Xmax limits.state_bounds constraints", "under [safe]"),
        ("plant.x_min limits.max_output tracking.y_min", "cannot enforce constraints"),
        ("safe.u_max safe.du_max", "under [limits]"),
        ("limits.du_min", "bounds both ways"),
        ("limits.dy_max limits.dx_min limits.ddu_max safe.dy_max", "no rate but that of an input"),
        ("plant.sample_times players.sample_time network.sensor_rate", "at several rates"),
        ("plant.output_sample_time plant.multirate", "at several rates"),
        ("plant.data plant.step_response identification", "does not fit a model"),
        ("limits.deadband plant.backlash noise.quantization", "smooth actuators"),
        ("cost.Qdy cost.Qxy cost.Qi cost.discount", "no such term"),
        ("noise.Wv noise.S", "no covariance between"),
        ("plant.y0", "cannot start from outputs"),
        ("plant.state_delay plant.E", "no delayed states"),
        ("uncertainty.output_gain uncertainty.output_delay", "[[variant]]"),
        ("operating_points design.gain_schedule", "does not change"),
        ("prediction_horizon design.mpc", "LQG laws alone"),
    ],
)
def test_a_file_is_told_what_is_lacking(keys, words):
    for key in keys.split():
        message = refusal(key)
        assert words in message and "Did you mean" not in message, key


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("limits.umin", "u_min"),
        ("limits.dumax", "du_max"),
        ("limits.rate_max", "du_max"),
        ("safe.xmin", "x_min"),
        ("safe.X_MIN", "x_min"),
        ("plant.sampletime", "sample_time"),
        ("cost.Qy", "Qyy"),
    ],
)
def test_a_slip_for_a_real_key_still_gets_that_key(key, meant):
    assert f"Did you mean {meant!r}" in refusal(key)


def test_so_it_is_in_python():
    given = {"A": 0.5, "B": 1, "W": 1, "V": 1, "Qxx": 1, "Quu": 1, "tracking": "all"}
    with pytest.raises(InputError, match=r"limits: unknown key 'x_min'.* under \[safe\]"):
        build_problem(**given, limits={"x_min": 0})
    with pytest.raises(InputError, match="A set point has no end"):
        build_problem(**given, setpoints=[{"output": 1, "value": 1, "stop": 5}])
