"""All the players' local laws as one sparse matrix, for runs in which no record is ever late."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Array
from ...protocol.history import InformationSet
from .. import interface
from .windows import Windows


@dataclass(frozen=True, eq=False)
class JointShare(interface.Share):
    law = "local"
    windows: Windows
    weights: Array

    @property
    def span(self) -> int:
        return self.windows.depth - 1

    def start(self, records: InformationSet) -> "JointLaw":
        return JointLaw(self, records)


class JointLaw(interface.Law):
    """u(k) = K φ(k), where φ holds the last few steps' records of all the players."""

    def __init__(self, share: JointShare, records: InformationSet) -> None:
        windows, used = share.windows, np.flatnonzero(share.weights)
        places = records.locate(windows.ages, windows.columns)[windows.weight_entries[used]]
        shape = sum(windows.inputs), len(records.flat)
        self._K = csr_array((share.weights[used], (windows.weight_rows[used], places)), shape)
        self._records = records

    def decide(self) -> Array:
        return np.asarray(self._K @ self._records.flat)
