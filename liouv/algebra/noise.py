"""`Noise`: dephasing, depolarising and damping of each site."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from liouv.algebra.strings import X, Y, Z


class Noise(NamedTuple):
    """A rate of each kind for each site of a search."""

    dephasing: np.ndarray
    depolarising: np.ndarray
    damping: np.ndarray

    @property
    def has_axis(self) -> bool:
        """Whether it tells z from the other directions."""
        return bool(self.dephasing.any() or self.damping.any())

    @property
    def transverse(self) -> np.ndarray:
        """The rate at which X and Y decay."""
        return self.dephasing + self.depolarising + self.damping / 2

    @property
    def longitudinal(self) -> np.ndarray:
        """The rate at which Z decays. It also gives -`damping` times the identity."""
        return self.depolarising + self.damping

    def channels(self) -> np.ndarray:
        """For each site a matrix, whose rows say what a letter becomes in one unit of time."""
        rates = np.zeros((len(self.damping), 4, 4))
        rates[:, X, X] = rates[:, Y, Y] = -self.transverse
        rates[:, Z, Z], rates[:, Z, 0] = -self.longitudinal, -self.damping
        return scipy.linalg.expm(rates)
