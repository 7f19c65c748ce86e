"""Plays an environment's episodes, and keeps what happened in each."""

import math
import reprlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import ConfigError
from harness.hookspecs import Layout

from .._snapshot import snapshot

Inputs = Mapping[str, Any]


@dataclass
class Episode:
    """What happened in one call. `observations` and `infos` begin with the reset's, so they are one longer."""

    env: Any
    inputs: Inputs
    observations: list[Any] = field(default_factory=list)
    infos: list[dict[str, Any]] = field(default_factory=list)
    actions: list[Any] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)
    terminated: bool = False
    truncated: bool = False


class _Live:
    """Holds an environment in a slot, out of `vars()`: it is neither pickled nor part of a scenario's identity."""

    __slots__ = ("_drew", "_env")
    _env: Any
    _drew: bool

    @property
    def drew_noise(self) -> bool:
        """Whether an episode has drawn from the environment's, the action space's or the policy's generator."""
        return getattr(self, "_drew", False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


@dataclass(eq=False, kw_only=True)
class Player(_Live):
    """It makes its environment at the first call, and keeps it for later ones. With `margin`, it is the scenario's.

    Its fields are in the fingerprints of released runs, which could not resume if one were added or moved.
    """

    source: Any
    layout: Layout
    policy: Callable[..., Any]
    extras: tuple[str, ...]
    margin: Callable[[Episode], ArrayLike] | None
    reset_options: Callable[[Inputs], dict[str, Any]] | None
    after_reset: Callable[[Any, Inputs], Any] | None
    before_step: Callable[[Any, Inputs, int], Any] | None
    max_steps: int
    timeout: float | None
    allow_nan: tuple[str, ...]

    def __call__(self, x: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Margins, (n,), for physical values, (n, d)."""
        assert self.margin is not None
        return np.array([_least(self.margin(self.play(row, int(seed)))) for row, seed in zip(x, seeds, strict=True)])

    def play(self, row: np.ndarray, seed: int) -> Episode:
        """One episode, for physical values, (d,)."""
        named = self.layout.named(row)
        return self.play_named(named | {name: np.array(named[name], float) for name in self.layout.steps}, seed)

    def play_named(self, inputs: Inputs, seed: int) -> Episode:
        if getattr(self, "_env", None) is None:
            self._env = self.source if is_env(self.source) else self.source()
        env = self._env
        if not is_env(env):
            raise ConfigError(f"The function given as env returned {env!r}. Return a Gymnasium environment.")
        try:
            return self._play(env, inputs, seed)
        except Exception:
            self._env = None  # it may be broken for good, so a retry gets a new one
            if env is not self.source:
                with suppress(Exception):
                    env.close()
            raise

    def _play(self, env: Any, inputs: Inputs, seed: int) -> Episode:
        deadline = time.monotonic() + (self.timeout or math.inf)
        # With one seed for all, sampled actions would repeat the environment's own draws.
        space_seed, policy_seed = np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(2).tolist()
        undrawn = [_state(_generator_of(env)), _state(np.random.default_rng(seed))]  # a reset may ignore the seed
        options = self.reset_options(inputs) if self.reset_options else None
        observation, info = _unpacked("reset", env.reset(seed=seed, options=options), 2)
        env.action_space.seed(space_seed)  # after the reset, which may replace the space
        undrawn += [_state(getattr(env.action_space, "_np_random", None)), _state(np.random.default_rng(policy_seed))]
        if self.after_reset and (changed := self.after_reset(env, inputs)) is not None:
            observation = changed
        episode = Episode(env, inputs)
        self._record(episode, observation, info)
        offered = {"env": env, "inputs": inputs, "rng": np.random.default_rng(policy_seed)}
        for step in range(self.max_steps):
            if self.before_step and (changed := self.before_step(env, inputs, step)) is not None:
                observation = changed
            offered["step"] = step
            action = self.policy(observation, **{key: offered[key] for key in self.extras})
            episode.actions.append(snapshot(action, f"the action of step {step}"))
            observation, reward, terminated, truncated, info = _unpacked("step", env.step(action), 5)
            episode.rewards.append(self._kept("reward", reward, step + 1))
            self._record(episode, observation, info)
            if terminated or truncated:
                episode.terminated, episode.truncated = bool(terminated), bool(truncated)
                used = [_generator_of(env), getattr(env.action_space, "_np_random", None), offered["rng"]]
                self._drew = self.drew_noise or any(_state(each) not in [None, *undrawn] for each in used)
                return episode
            if time.monotonic() > deadline:
                raise TimeoutError(f"The episode had not ended at the time-out of {self.timeout:g} s.")
        raise TimeoutError(
            f"The episode had not ended after {self.max_steps:,} steps. "
            "Wrap the environment in gymnasium.wrappers.TimeLimit, or raise max_steps."
        )

    def _record(self, episode: Episode, observation: Any, info: Mapping[str, Any]) -> None:
        steps = len(episode.actions)
        episode.observations.append(self._kept("observation", observation, steps))
        episode.infos.append({key: self._kept(key, value, steps) for key, value in info.items()})

    def _kept(self, key: str, value: Any, steps: int) -> Any:
        where = f"{key!r} after {steps} steps. If that is normal, list it in allow_nan"
        return snapshot(value, None if key in self.allow_nan else where, any_object=key == "observation")


def _generator_of(env: Any) -> Any:
    """Reading `np_random` would make one."""
    return getattr(getattr(env, "unwrapped", env), "_np_random", None)


def _state(generator: Any) -> Any:
    return repr(generator.bit_generator.state) if isinstance(generator, np.random.Generator) else None


def _least(margins: Any) -> float:
    values = np.asarray(list(margins) if isinstance(margins, Iterator) else margins)
    if values.dtype.kind not in "iuf":
        raise ConfigError(
            f"margin returned {reprlib.repr(margins)}. Return numbers, where <= 0 is a failure: "
            "for a flag, -1.0 if failed else 1.0."
        )
    if not values.size:
        raise ValueError("margin returned no number for this episode.")
    return float(values.min())  # NumPy's minimum keeps a NaN


def _unpacked(method: str, returned: Any, count: int) -> tuple[Any, ...]:
    if not (isinstance(returned, tuple) and len(returned) == count):
        raise ConfigError(f"env.{method} must return {count} values, as in Gymnasium. Wrap an older Gym environment.")
    return returned


def is_env(candidate: object) -> bool:
    return not isinstance(candidate, type) and all(hasattr(candidate, key) for key in ("reset", "step", "action_space"))
