"""The nonlinear quadruple tank of Johansson, IEEE TCST 8(3), 2000, as a plant class."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

GRAVITY = 981.0  # cm/s²


class QuadrupleTank:
    """Tanks 1, 3, 2 and 4, which drain by Torricelli's law; each upper one into the one below.

    x and u are offsets from the operating point, as in the linear model. With no method
    ``measure(x)``, the sensors read C x.
    """

    def __init__(
        self,
        sections: list[float],
        outlets: list[float],
        levels: list[float],
        pumps: list[float],
        valves: list[float],
    ) -> None:
        self.sections, self.outlets, self.levels = map(np.array, (sections, outlets, levels))
        left, right = valves
        self.feed = np.array([[left, 0], [0, 1 - right], [0, right], [1 - left, 0]]) * pumps
        # The published levels are rounded, so take the inflow that holds them exactly.
        self.steady_inflow = self.net_outflow(self.levels)

    def net_outflow(self, levels: Vector) -> Vector:
        out = self.outlets * np.sqrt(2 * GRAVITY * np.maximum(levels, 0))
        return np.array([out[0] - out[1], out[1], out[2] - out[3], out[3]])

    def derivative(self, x: Vector, u: Vector, t: float) -> Vector:
        """Return dx/dt. A discrete plant has ``step(x, u, k)`` instead, which returns x(k+1)."""
        inflow = np.maximum(self.steady_inflow + self.feed @ u, 0)  # Pumps do not run backwards.
        return np.asarray((inflow - self.net_outflow(self.levels + x)) / self.sections)


class MeteredTank:
    """The same tanks for a problem with an operating point: x is in centimetres and u in volts."""

    def __init__(self, voltages: list[float], **tank: list[float]) -> None:
        self.voltages, self.tank = np.array(voltages), QuadrupleTank(**tank)

    def derivative(self, x: Vector, u: Vector, t: float) -> Vector:
        return self.tank.derivative(x - self.tank.levels, u - self.voltages, t)
