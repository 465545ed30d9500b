"""The ring job as mosaik simulators, each in its own process.

Usage: python -m benchmarks.peers.with_mosaik PLAYERS STEPS
"""

import sys
from time import monotonic, time
from typing import Any

import mosaik_api_v3 as api

from . import job


class _Member(api.Simulator):  # type: ignore[misc]
    def __init__(self, attributes: list[str]) -> None:
        model: Any = {"public": True, "params": [], "attrs": attributes}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Unit": model}})

    def create(self, num: int, model: str, **params: Any) -> Any:
        return [{"eid": str(i), "type": model} for i in range(num)]


class Plant(_Member):
    def __init__(self) -> None:
        super().__init__(["y", "u"])

    def init(self, sid: str, time_resolution: float = 1.0, **sizes: Any) -> Any:
        self._x, self._steps = [0.0] * sizes["players"], sizes["steps"]
        return self.meta

    def step(self, now: int, inputs: Any, max_advance: int) -> int:
        if now == 0:
            self._started, self._start = time(), monotonic()
        else:
            u = [sum(inputs[str(i)]["u"].values()) for i in range(len(self._x))]
            self._x = job.move(self._x, u, now - 1)
        if now == self._steps:
            job.report(self._x, now, self._started, monotonic() - self._start)
            sys.stdout.flush()
        return now + 1

    def get_data(self, outputs: Any) -> Any:
        return {eid: {"y": self._x[int(eid)]} for eid in outputs}


class Player(_Member):
    def __init__(self) -> None:
        super().__init__(["y", "news", "u", "relay"])

    def step(self, now: int, inputs: Any, max_advance: int) -> int:
        y, news = (sum(inputs["0"][name].values()) for name in ("y", "news"))
        self._outputs = {"u": job.law(y, news), "relay": y}
        return now + 1

    def get_data(self, outputs: Any) -> Any:
        return {"0": self._outputs}


def scenario(players: int, steps: int) -> None:
    import mosaik

    commands: Any = {
        role: {"cmd": f"%(python)s -m {__spec__.name} {role} %(addr)s"}
        for role in ("plant", "player")
    }
    with mosaik.World(commands, cache=False, skip_greetings=True, configure_logging=False) as world:
        units = world.start("plant", players=players, steps=steps).Unit.create(players)
        ring = [world.start("player").Unit() for _ in range(players)]
        for i, (unit, player) in enumerate(zip(units, ring, strict=True)):
            world.connect(unit, player, "y")
            world.connect(player, unit, "u", time_shifted=True, initial_data={"u": 0.0})
            late: Any = {"time_shifted": True, "initial_data": {"relay": 0.0}}
            world.connect(ring[i - 1], player, ("relay", "news"), **late)
        world.run(until=steps + 1, print_progress=False)


if __name__ == "__main__":
    if sys.argv[1] in ("plant", "player"):
        api.start_simulation({"plant": Plant, "player": Player}[sys.argv.pop(1)]())
    else:
        scenario(*map(int, sys.argv[1:]))
