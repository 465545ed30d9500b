"""Write the matrices and the links of the example ``mesh``: ``python -m scripts.mesh``."""

from pathlib import Path

from scipy.io import savemat

from benchmarks.networks import mesh_model

FOLDER = Path(__file__).parent.parent / "launch" / "examples"
SIDE = 20

savemat(FOLDER / "mesh.mat", mesh_model(SIDE), do_compression=True)

players = range(1, SIDE**2 + 1)
pairs = [(i, i + 1) for i in players if i % SIDE] + [(i, i + SIDE) for i in players[:-SIDE]]
links = sorted(pairs + [(j, i) for i, j in pairs])
(FOLDER / "mesh-links.csv").write_text("from,to\n" + "".join(f"{i},{j}\n" for i, j in links))
