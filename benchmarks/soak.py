"""On each law: a million steps with faults, and 500 runs killed at random moments."""

from collections.abc import Iterator

from .commands import ring, watched
from .harness import Row
from .kills import LAWS, kills

STEPS = 1_000_000

_FAULTS = """fault = [
    {kind = "loss", probability = 0.002},
    {kind = "corruption", probability = 0.001},
    {kind = "duplication", probability = 0.01},
    {kind = "jitter", steps = 3, start = 100_000, stop = 120_000},
    {kind = "outage", link = [1, 2], start = 400_000, stop = 410_000},
    {kind = "stall", player = 3, start = 600_000, stop = 600_500},
    {kind = "crash", player = 2, start = 200_000, stop = 200_100},
]"""


def soak() -> Iterator[Row]:
    yield from map(_long_run, LAWS)
    yield from kills()


def _long_run(law: str) -> Row:
    with ring(3) as problem:
        (faults := problem.with_name("faults.toml")).write_text(_FAULTS)
        result, sizes = watched(problem, "--law", law, "--steps", STEPS, "--faults", faults)
    launcher = max(sizes.pop("launcher"))
    # From the middle third to the last, which leaves out the start and the restarted player's.
    thirds = [(s[len(s) // 3 : 2 * len(s) // 3], s[2 * len(s) // 3 :]) for s in sizes.values()]
    grown = max(max(late) - max(early) for early, late in thirds)
    measured = (
        f"members grew {grown:.1f} MB in the last third, to {max(map(max, sizes.values())):.0f} MB "
        f"at most; launcher {launcher:.0f} MB; {result['audit']['violation_count']} violations"
    )
    return Row(f"{result['steps']:,} steps with faults, {law} law", measured)
