"""The cut-in as a highway-env environment, with its road, vehicle dynamics and drivers. Metres and seconds."""

import math
from typing import Any

import gymnasium
import numpy as np
from highway_env.envs.common.abstract import AbstractEnv
from highway_env.envs.common.observation import ObservationType
from highway_env.road.road import Road, RoadNetwork
from highway_env.vehicle.behavior import IDMVehicle
from highway_env.vehicle.controller import ControlledVehicle

FREQUENCY = 10  # Hz
DURATION = 6.0  # enough to shed 25 m/s of closing speed at the driver model's limit of 6 m/s^2
BRAKING_TIME = 2.0
START = 100.0  # along the road
OWN_LANE, NEXT_LANE = ("0", "1", 0), ("0", "1", 1)
TYPICAL = {"speed": 25.0, "closing_speed": 5.0, "gap": 60.0, "lateral_time": 0.8, "deceleration": 2.0}


class CuttingVehicle(ControlledVehicle):
    """Steers by highway-env's lane controller, and brakes as it is told."""

    deceleration = 0.0

    def speed_control(self, target_speed: float) -> float:
        return -min(self.deceleration, self.speed * FREQUENCY)  # it stops, and does not reverse


class States(ObservationType):
    """Each car's x, y and speed. highway-env's Kinematics builds a pandas table at every step."""

    def space(self) -> gymnasium.Space[np.ndarray]:
        return gymnasium.spaces.Box(-np.inf, np.inf, (2, 3), np.float64)

    def observe(self) -> np.ndarray:
        return np.array([[*car.position, car.speed] for car in self.env.road.vehicles])


class CutInEnv(AbstractEnv):
    """Two cars on two lanes. `reset(options={"cut_in": ...})` takes values like `TYPICAL`; actions are ignored.

    Unless `config["collisions"]` is set, the cars pass through each other, so that `info["clearance"]` tells how
    deep a crash is.
    """

    _cut_in = TYPICAL

    @classmethod
    def default_config(cls) -> dict[str, Any]:
        own = {"simulation_frequency": FREQUENCY, "policy_frequency": FREQUENCY, "collisions": False}
        return super().default_config() | own

    def define_spaces(self) -> None:
        if self.action_space is None:  # type: ignore[has-type]
            self.observation_type = States(self)
            self.observation_space = self.observation_type.space()
            self.action_space = gymnasium.spaces.Discrete(1)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._cut_in = (options or {}).get("cut_in", TYPICAL)
        return super().reset(seed=seed, options=options)

    def _reset(self) -> None:
        given = self._cut_in
        network = RoadNetwork.straight_road_network(2, speed_limit=ControlledVehicle.MAX_SPEED)
        self.road = Road(network, np_random=self.np_random)
        speed = max(given["speed"], 0.0)
        self.vehicle = IDMVehicle.make_on_lane(self.road, OWN_LANE, START, speed)
        self.vehicle.enable_lane_change = False
        ahead = START + self.vehicle.LENGTH + given["gap"]
        other = CuttingVehicle.make_on_lane(self.road, NEXT_LANE, ahead, max(speed - given["closing_speed"], 0.0))
        other.target_lane_index = OWN_LANE
        other.KP_LATERAL = 1 / given["lateral_time"]
        other.deceleration = given["deceleration"]
        self.road.vehicles = [self.vehicle, other]
        for car in self.road.vehicles:
            car.check_collisions = self.config["collisions"]

    def _simulate(self, action: Any = None) -> None:
        if self.steps >= BRAKING_TIME * FREQUENCY:
            self.road.vehicles[1].deceleration = 0.0
        super()._simulate(None)

    def _info(self, obs: Any, action: Any = None) -> dict[str, Any]:
        return {"time": self.steps / FREQUENCY, "clearance": clearance(*self.road.vehicles)}

    def _reward(self, action: Any) -> float:
        return 0.0

    def _is_terminated(self) -> bool:
        """The danger has passed once the other car has finished braking and draws away ahead."""
        ego, other = self.road.vehicles
        return bool(
            not other.deceleration and ego.velocity[0] <= other.velocity[0] and ego.position[0] < other.position[0]
        )

    def _is_truncated(self) -> bool:
        return self.steps >= DURATION * FREQUENCY


def clearance(first: Any, second: Any) -> float:
    """The widest gap between two cars of one size along any of their edges: <= 0 exactly when they overlap."""
    dx, dy = (second.position - first.position).tolist()
    turn = second.heading - first.heading
    cos, sin = abs(math.cos(turn)), abs(math.sin(turn))
    length = (first.LENGTH * (1 + cos) + first.WIDTH * sin) / 2
    width = (first.WIDTH * (1 + cos) + first.LENGTH * sin) / 2
    axes = [(math.cos(car.heading), math.sin(car.heading)) for car in (first, second)]
    return max(max(abs(dx * x + dy * y) - length, abs(dy * x - dx * y) - width) for x, y in axes)
