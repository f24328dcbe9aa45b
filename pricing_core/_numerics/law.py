"""What a probability law must provide, to be sampled or transformed."""

from abc import ABC, abstractmethod

import numpy as np


class Law(ABC):
    """A law on the real line. Every method maps an array of floats to one of the same shape."""

    @abstractmethod
    def cdf(self, x: np.ndarray) -> np.ndarray:
        """P(X ≤ x)."""

    @abstractmethod
    def sf(self, x: np.ndarray) -> np.ndarray:
        """P(X > x)."""

    @abstractmethod
    def ppf(self, p: np.ndarray) -> np.ndarray:
        """The least x with P(X ≤ x) ≥ p."""

    @abstractmethod
    def isf(self, q: np.ndarray) -> np.ndarray:
        """The least x with P(X > x) ≤ q."""

    def atoms(self) -> np.ndarray:
        """The values that may have a positive probability, in increasing order."""
        return np.empty(0)

    def kinks(self) -> np.ndarray:
        """The values inside the support, atoms included, at which the law is not smooth."""
        return self.atoms()
