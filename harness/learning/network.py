"""A ReLU network as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

CHUNK = 1024  # rows evaluated at once, so that the activations stay in the cache


@dataclass(frozen=True)
class Network:
    """Affine layers with a ReLU between each pair. A layer is (weights (in, out), biases (out,))."""

    layers: tuple[tuple[np.ndarray, np.ndarray], ...]

    @classmethod
    def random(cls, widths: Sequence[int], rng: np.random.Generator) -> "Network":
        layers = [
            (rng.normal(0, fan_in**-0.5, (fan_in, fan_out)), rng.uniform(-0.5, 0.5, fan_out))
            for fan_in, fan_out in pairwise(widths)
        ]
        return cls(tuple(layers))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The outputs, (n, out), at `points`, (n, in), in the precision of the weights."""
        last_weights, last_biases = self.layers[-1]
        outputs = np.empty((len(points), len(last_biases)))
        for start in range(0, len(points), CHUNK):
            values = points[start : start + CHUNK].astype(last_weights.dtype, copy=False)
            for weights, biases in self.layers[:-1]:
                values = values @ weights
                values += biases
                np.maximum(values, 0, out=values)
            outputs[start : start + CHUNK] = values @ last_weights + last_biases
        return outputs

    def gradient(self, points: np.ndarray, output: int) -> np.ndarray:
        """The gradient, (n, in), of one output at `points`, (n, in)."""
        values, active = points.astype(self.layers[0][0].dtype), []
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights + biases, 0)
            active.append(values > 0)
        slope = np.tile(self.layers[-1][0][:, output], (len(points), 1))
        for (weights, _), on in zip(self.layers[-2::-1], active[::-1], strict=True):
            slope = (slope * on) @ weights.T
        return slope.astype(float)

    def mirrored(self) -> "Network":
        """The network whose output at x is minus this one's at -x."""
        layers = list(self.layers)
        layers[0] = (-layers[0][0], layers[0][1])
        layers[-1] = (-layers[-1][0], -layers[-1][1])
        return Network(tuple(layers))
