"""The ring job as HELICS value federates. The plant acts at even times, and players at odd ones.

Usage: python -m benchmarks.peers.with_helics PLAYERS STEPS CORE [BROKER FLAGS]
"""

import sys
from time import monotonic, time
from typing import Any

import helics as h

from . import job


def _federate(name: str, core: str, offset: int) -> Any:
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, core)
    h.helicsFederateInfoSetCoreInitString(info, "--federates=1")
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_PERIOD, 2)
    h.helicsFederateInfoSetTimeProperty(info, h.HELICS_PROPERTY_TIME_OFFSET, offset)
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    return h.helicsCreateValueFederate(name, info)


def _output(federate: Any, name: str) -> Any:
    return h.helicsFederateRegisterGlobalPublication(federate, name, h.HELICS_DATA_TYPE_DOUBLE, "")


def _input(federate: Any, name: str) -> Any:
    subscription = h.helicsFederateRegisterSubscription(federate, name, "")
    h.helicsInputSetDefaultDouble(subscription, 0.0)
    return subscription


def plant(players: int, steps: int, core: str, *flags: str) -> None:
    broker = h.helicsCreateBroker(core, "", " ".join([f"-f {players + 1}", *flags]))
    children = [job.start(__spec__.name, "player", core, i, players, steps) for i in range(players)]
    federate = _federate("plant", core, 0)
    ticks = [_output(federate, f"y{i}") for i in range(players)]
    inputs = [_input(federate, f"u{i}") for i in range(players)]
    h.helicsFederateEnterExecutingMode(federate)
    x, started, start = [0.0] * players, time(), monotonic()
    for step in range(steps):
        for tick, y in zip(ticks, x, strict=True):
            h.helicsPublicationPublishDouble(tick, y)
        h.helicsFederateRequestTime(federate, 2 * step + 2)
        x = job.move(x, [h.helicsInputGetDouble(u) for u in inputs], step)
    job.report(x, steps, started, monotonic() - start)
    h.helicsFederateDisconnect(federate)
    for child in children:
        child.wait()
    h.helicsBrokerWaitForDisconnect(broker, 2000)


def player(core: str, index: int, players: int, steps: int) -> None:
    federate = _federate(f"player{index}", core, 1)
    u, relay = _output(federate, f"u{index}"), _output(federate, f"r{index}")
    tick, news = _input(federate, f"y{index}"), _input(federate, f"r{(index - 1) % players}")
    h.helicsFederateEnterExecutingMode(federate)
    for step in range(steps):
        h.helicsFederateRequestTime(federate, 2 * step + 1)
        y = h.helicsInputGetDouble(tick)
        h.helicsPublicationPublishDouble(u, job.law(y, h.helicsInputGetDouble(news)))
        h.helicsPublicationPublishDouble(relay, y)
    h.helicsFederateDisconnect(federate)


if __name__ == "__main__":
    if sys.argv[1] == "player":
        player(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        plant(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:])
    h.helicsCloseLibrary()
