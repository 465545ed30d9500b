"""Keys that people try for things that hoplqg lacks.

Such a key is often one letter from a real one that means something else, as ``x_min`` is from
``u_min``. To suggest that one would turn a wish into a wrong problem, so the answer says what is
lacking, and what comes nearest.
"""

import re

_END = "(min|max|low|lower|high|upper|lb|ub|lim|limits?|bounds?|range|constraints?)"


def _bound(signals: str) -> str:
    return f"({signals}){_END}|{_END}({signals})"


# Each pattern is for a bare key. One that begins "table:" counts in that table alone.
_LACKING = {
    f"safe:({_bound('d?u|inputs?')})": (
        "An input has no safe range, since its range is enforced: give it under [limits]."
    ),
    f"{_bound('d[xyz]|delta[xy]|ddu|jerk|accel|acceleration')}|[xy]rate(min|max)?": (
        "hoplqg limits no rate but that of an input, which is du_max under [limits]."
    ),
    "dumin|deltaumin|du(up|down)|(rate|slew)(min|up|down)": (
        "hoplqg has no separate limit for moves down: du_max under [limits] bounds both ways."
    ),
    f"{_bound('[xyz]|states?|outputs?')}|(soft|hard|terminal)?constraints?|terminalset|slack": (
        "hoplqg cannot enforce constraints on states or outputs. Runs and sweeps can watch them: "
        "give x_min, x_max, y_min or y_max under [safe]."
    ),
    (
        "multirate|sample(times|rates)|(sensor|output|input|actuator|measurement|player)s?"
        "(sample)?(rate|period|time|interval)s?|players:(sample)?(time|rate|period)s?"
    ): (
        "hoplqg has no sensors or actuators at several rates: all share sample_time under [plant]."
    ),
    "(io|step|test|plant|measured)?data|(step|impulse|frequency)(test|response)|identif.*|sysid": (
        "hoplqg does not fit a model to data. Identify one elsewhere, and give it under [plant]."
    ),
    "dead(band|zone)|backlash|hysteresis|stiction|quanti[sz].*|resolution|integer.*|binary|onoff": (
        "hoplqg designs for smooth actuators and sensors. To try its law against this, write it "
        "into a class under [true_plant]."
    ),
    "nonlinear.*|timevarying|ltv|lpv|(gain)?schedul.*|operatingpoints|adaptive": (
        "hoplqg designs one law for a linear model that does not change. That law can serve "
        "several plants, each a [[variant]], and run on a class under [true_plant]."
    ),
    "mpc|(prediction|control)horizon|preview|lookahead|hinf.*|mu": (
        "hoplqg designs LQG laws alone, which neither plan ahead nor minimize a worst case."
    ),
    "statedelay|(plant|trueplant):(ad|a1|e)": (
        "hoplqg has no delayed states or descriptor form. Dead time is on inputs and outputs."
    ),
    "wxv|wv|vw|cross(covariance|correlation)|noise:(n|s|r12)": (
        "hoplqg has no covariance between w and v. Model a noise that they share as a state."
    ),
    "colou?r(ed)?(noise)?|spectrum|psd|noise:(mean|bias|distribution)": (
        "hoplqg's noise is white and Gaussian, with no mean. Model a colour as states, and a "
        "steady push as a [[load]]."
    ),
    "qd[xy]|qyu|quy|qxy|qyx|qii?|qint.*|cost:(discount|gamma|linear|price)": (
        "hoplqg has no such term in its cost. The weights are Qxx, Qyy, Qxu, Quu, Qdu and Q0, and "
        "integral action is set by drift under [tracking]."
    ),
    "plant:y0": "hoplqg cannot start from outputs. Give x0, or u0 for a steady start.",
    "uncertainty:(output|sensor).*|uncertainty:(phase|timeconstant|[abc])": (
        "[uncertainty] has the inputs' gain and dead time alone. Give any other as a [[variant]]."
    ),
    "setpoints?:(stop|end|until|duration)": (
        "A set point has no end: it holds until the output's next one."
    ),
    "setpoints?:(state|input)": "Only outputs have set points. To hold a state, measure it.",
    "(setpoint|load)s?:(amplitude|frequency|period|phase|sine|shape|repeat|filter|tau|smooth.*)": (
        "hoplqg has steps and ramps, and no other shapes. Give any other as a profile in a file."
    ),
    "bandwidth|bitrate|eventtrigger.*": (
        "hoplqg's links have a delay and no capacity: each carries a message at every step."
    ),
}


def bare(key: str) -> str:
    """Return a key in lower case, with nothing between its words."""
    return re.sub(r"[\W_]", "", key.lower())


def lacking(table: str, key: str) -> str | None:
    """Say what hoplqg lacks, if this unknown key of a table asks for such a thing."""
    table, key = bare(table.partition("[")[0]), bare(key)
    for pattern, answer in _LACKING.items():
        if re.fullmatch(pattern, key) or re.fullmatch(pattern, f"{table}:{key}"):
            return answer
    return None
