"""A check in words: one line for each thing that a design was tried against."""

from collections.abc import Iterator

from hoplqg.coordinator.checking import Check, InputMargin, LoopFigures
from hoplqg.loop.margins import GainRange, assured_gains, assured_phase
from hoplqg.robustness import FRAGILE

from ..columns import Table
from .designs import law_size
from .words import Fact, counted, number

_INPUTS_LISTED = 10


def check_heading(check: Check) -> str:
    problem, controller = check.problem, check.controller
    return (
        f"{problem.name}: {counted(problem.players, 'player')}, pattern {controller.pattern}, "
        f"law {law_size(controller)}"
    )


def check_verdict(check: Check) -> str:
    if check.warnings:
        is_fragile = any(each.startswith(FRAGILE) for each in check.warnings)
        return FRAGILE.strip() if is_fragile else "The design comes with a warning:"
    if is_sound(check):
        return "The design is sound: nothing here calls for a warning."
    return "Nothing here calls for a warning, but not all could be told."


def is_sound(check: Check) -> bool:
    """Whether all that a warning goes by was tried, and passed."""
    is_whole = check.disk_margin and all(each.stable for each in check.late.values())
    bears_faults = not check.settings.faults or (check.mean_square and check.mean_square.stable)
    return bool(is_whole and bears_faults and not check.warnings)


def check_warnings(check: Check) -> list[str]:
    """Return them as they stand under the verdict."""
    bare = (warning.removeprefix(FRAGILE) for warning in check.warnings)
    return [warning[0].upper() + warning[1:] for warning in bare]


def check_facts(check: Check) -> list[Fact]:
    return [(name, value or _why(check, key)) for name, key, value in _lines(check)]


def _lines(check: Check) -> Iterator[tuple[str, str, str | None]]:
    """Yield each line's name, its figure's, and its words unless that was left out."""
    yield "On time", "cost_per_step", _loop(check.on_time)
    yield "Gain of all inputs", "gain_range", check.gain_range and _stable_for(check.gain_range)
    yield "Disk margin", "disk_margin", _disk(check.disk_margin, "together")
    if check.inputs and len(check.inputs) > 1:
        weakest = _weakest_first(check.inputs)[0]
        yield "Weakest input", "", _disk(weakest.disk_margin, f"for {weakest.name}")
    yield "More dead time", "dead_time_margin", _dead_time(check)
    if check.controller.network.links:
        for steps, figures in check.late.items():
            yield (
                f"Links {counted(steps, 'step')} late",
                f"late[{steps}]",
                _loop(figures, check.on_time),
            )
        yield "Dead links", "dead_links", _loop(check.dead_links, check.on_time)
    yield "Random faults", "mean_square", _mean_square(check)
    if check.controller.network.links:
        yield "Critical loss", "critical_loss", _critical_loss(check)


def input_table(inputs: tuple[InputMargin, ...]) -> Table:
    weakest = _weakest_first(inputs)[:_INPUTS_LISTED]
    rows = [
        (each.name, number(each.disk_margin, 3), _gains(each.gain_range), _phase(each.disk_margin))
        for each in weakest
    ]
    title = "Each input alone" if len(weakest) == len(inputs) else "The weakest inputs, each alone"
    return Table(("input", "disk margin", "gain", "phase"), rows, title=title)


def _weakest_first(inputs: tuple[InputMargin, ...]) -> list[InputMargin]:
    return sorted(inputs, key=lambda each: round(each.disk_margin, 6))


def _why(check: Check, key: str) -> str:
    return check.left_out.get(key, "left out")


def _loop(figures: LoopFigures, on_time: LoopFigures | None = None) -> str | None:
    if figures.stable is None:
        return None
    if not figures.stable:
        return f"UNSTABLE, spectral radius {number(figures.spectral_radius, 4)}"
    if (cost := figures.cost_per_step) is None:
        return "stable"
    words = f"stable, cost {number(cost, 4 if figures.cost_error else 5)}"
    if figures.cost_error >= 1e-4:
        words += f" ± {_percent(figures.cost_error, 1)}"
    if on_time is None:
        return f"{words} a step"
    if not (base := on_time.cost_per_step):
        return words
    return (
        f"{words} ({number(cost / base, 3)} times)"
        if cost > 2 * base
        else f"{words} ({cost / base - 1:+z.1%})"
    )


def _stable_for(gains: GainRange) -> str:
    if gains.high is None:
        return f"stable from {number(gains.low, 4)} times up" if gains.low else "stable at any gain"
    start = f"from {number(gains.low, 4)} to" if gains.low else "up to"
    return f"stable {start} {number(gains.high, 4)} times the plant's"


def _disk(margin: float | None, whose: str) -> str | None:
    if margin is None:
        return None
    return (
        f"{number(margin, 3)} {whose}: gain {_gains(assured_gains(margin))}, phase {_phase(margin)}"
    )


def _gains(gains: GainRange) -> str:
    return "any" if gains.high is None else f"{gains.low:.2f} to {gains.high:.2f}"


def _phase(margin: float) -> str:
    return f"±{number(assured_phase(margin), 2)}°"


def _dead_time(check: Check) -> str | None:
    steps, problem = check.dead_time_margin, check.problem
    if not steps:
        return None if steps is None else "UNSTABLE with one more step"
    time = (
        f" ({steps * problem.sample_time:.4g} {problem.time_unit})" if problem.sample_time else ""
    )
    return f"stable with up to {counted(steps, 'step')}{time}"


def _mean_square(check: Check) -> str | None:
    if not (found := check.mean_square):
        return None
    digits = 3 if found.growth_error > 1e-3 else 4
    growth = f"growth {found.growth:.{digits}f} ± {found.growth_error:.{digits}f} a step"
    faults = "; ".join(map(str, check.settings.faults[:3]))
    faults = f"({faults}{'; ...' if check.settings.faults[3:] else ''})"
    if found.stable is None:
        return f"too close to tell under {faults}: {growth}"
    if not found.stable:
        return (
            f"UNSTABLE in mean square under {faults}: {growth}, so the true mean cost is infinite"
        )
    cost = _why(check, "mean_square")
    if found.cost_per_step is not None:
        cost = (
            f"true mean cost {number(found.cost_per_step, 4)} ± {_percent(found.cost_error or 0)}"
        )
    return f"stable in mean square under {faults}: {growth}, {cost}"


def _critical_loss(check: Check) -> str | None:
    if not (found := check.critical_loss) or found.high is None:
        return None
    if not found.high:
        return "UNSTABLE in mean square with no loss at all"
    low, high = (_percent(loss, 3) for loss in (found.low, found.high))
    return f"stability in mean square ends between {low} and {high}"


def _percent(share: float, digits: int = 2) -> str:
    return f"{number(100 * share, digits if share < 0.1 else max(digits, 2))}%"
