"""Write the matrices of the example ``ieee39``. This needs `tops`, which hoplqg does not:

    uv run --no-project --with tops==0.3.0 scripts/ieee39.py

The data are those of the IEEE 39-bus system as Hallvar Haugdal's TOPS (MIT licence) has them:
machines of sixth order, with exciters and governors. We take its stabilizers out, since their
signals are the inputs to be designed, and linearize at its power flow.
"""

import re
from pathlib import Path

import numpy as np
from tops.dynamic import PowerSystemModel
from tops.ps_models import ieee39

FOLDER = Path(__file__).parent.parent / "launch" / "examples"
MILLIHERTZ, DEGREES, PERCENT = 60_000, 180 / np.pi, 100

data = ieee39.load()
del data["pss"]
grid = PowerSystemModel(model=data)
grid.init_dyn_sim()
machines, exciters = grid.gen["GEN"], grid.avr["SEXS"]
states, n = machines.state_idx_global, grid.n_states
bias = exciters.int_par["bias"].copy()


def slope(x_and_u):
    """An input adds to the set point of an exciter, as a stabilizer's signal does."""
    exciters.int_par["bias"] = bias + x_and_u[n:] / PERCENT
    return grid.ode_fun(0, x_and_u[:n])


rest, pushes = np.append(grid.x0, 0 * bias), 1e-5 * np.eye(n + len(bias))
AB = np.transpose([slope(rest + push) - slope(rest - push) for push in pushes]) / 2e-5

# The subtransient voltages settle within a step, so take them as settled.
fast = np.concatenate([states["e_q_st"], states["e_d_st"]])
AB -= AB[:, fast] @ np.linalg.solve(AB[np.ix_(fast, fast)], AB[fast])

# Only differences of angles matter. Take them from G1's, which would be a mode that no speed shows.
reference, *angles = states["angle"]
AB[angles] -= AB[reference]

# Put each machine's states together, in units that people read.
owner = np.array([int(re.search(r"\d+", name)[0]) for name, _ in grid.state_desc])
kept = np.setdiff1d(np.arange(n), [*fast, reference])
kept = kept[owner[kept].argsort(kind="stable")]
unit = np.full(n, float(PERCENT))
unit[states["speed"]], unit[states["angle"]] = MILLIHERTZ, DEGREES
A = unit[kept, None] * AB[np.ix_(kept, kept)] / unit[kept]
B = unit[kept, None] * AB[kept, n:]
C = np.equal.outer(states["speed"], kept)

# A megawatt more on a shaft speeds it up by 60 Hz / 2 H S a second.
energy = machines.par["H"] * machines.par["S_n"] * machines.par["N_par"]  # H S, in MW s
W = C.T @ np.diag((MILLIHERTZ / (2 * energy)) ** 2) @ C
# The mean square of the speeds about their centre, each weighed by its share of the inertia.
share = energy / energy.sum()
Qyy = np.diag(share) - np.outer(share, share)

for name, matrix in {"A": A, "B": B, "C": C, "W": W.diagonal(), "Qyy": Qyy}.items():
    # What is smaller than this is the error of the differences above.
    matrix = np.where(abs(matrix) < 1e-6, 0, matrix)
    np.savetxt(FOLDER / f"ieee39-{name}.csv", matrix, "%.12g" if name == "Qyy" else "%.6g", ",")
