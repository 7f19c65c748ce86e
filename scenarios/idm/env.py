"""Car following as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from .physics import EPOCHS, START_GAP, START_SPEED, STEPS_PER_EPOCH, step

ENV_ID = "harness/CarFollowing-v0"
LARGEST_CHANGE = 10.0  # m/s^2: about 1 g, more than a car can do


class CarFollowingEnv(gymnasium.Env[np.ndarray, np.ndarray]):
    """The agent is the lead car's driver, and one step is one epoch of 4 s.

    The action is the change in the lead's acceleration. The observation is the follower's speed, the
    lead's speed, the gap and the lead's acceleration. The reward is the fall in the least gap so far,
    which `info["margin"]` holds. An episode runs its full 60 s, through a crash too, so that the
    margin tells how deep the crash was.
    """

    _state: tuple[float, float, float]
    _lead_acceleration: float
    _least_gap: float
    _epoch: int

    def __init__(self, gamma: float = 1.0) -> None:
        self.gamma = float(gamma)
        self.action_space = gymnasium.spaces.Box(-LARGEST_CHANGE, LARGEST_CHANGE, (1,), np.float64)
        largest = float(np.finfo(np.float32).max)
        lowest = np.array([0, 0, -largest, -largest])
        self.observation_space = gymnasium.spaces.Box(lowest, largest, (4,), np.float64)
        self._start()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._start()
        return self._observe(), {"margin": self._least_gap}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        before = self._least_gap
        self._lead_acceleration += float(action[0])
        for _ in range(STEPS_PER_EPOCH):
            self._state = step(*self._state, self._lead_acceleration, self.gamma)
            self._least_gap = min(self._least_gap, self._state[2])
        self._epoch += 1
        return (
            self._observe(),
            before - self._least_gap,
            False,
            self._epoch >= EPOCHS,
            {"margin": self._least_gap},
        )

    def _start(self) -> None:
        self._state = (START_SPEED, START_SPEED, START_GAP)
        self._lead_acceleration = 0.0
        self._least_gap = START_GAP
        self._epoch = 0

    def _observe(self) -> np.ndarray:
        return np.array([*self._state, self._lead_acceleration])


gymnasium.register(ENV_ID, entry_point=f"{__name__}:CarFollowingEnv")
