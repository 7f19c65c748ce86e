"""Makes a scenario from a Gymnasium environment: one call is one episode."""

import importlib
import inspect
import math
import reprlib
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import ConfigError, Scenario
from harness.hookspecs import Layout

from ._snapshot import snapshot

Inputs = Mapping[str, Any]

POLICY_EXTRAS = ("env", "inputs", "step", "rng")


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


def from_gymnasium(
    env: Any,
    *,
    inputs: Any,
    policy: Callable[..., Any],
    margin: Callable[[Episode], ArrayLike],
    name: str = "gymnasium",
    reset_options: Callable[[Inputs], dict[str, Any]] | None = None,
    after_reset: Callable[[Any, Inputs], Any] | None = None,
    before_step: Callable[[Any, Inputs, int], Any] | None = None,
    trace: Callable[[Episode], Mapping[str, Any]] | None = None,
    max_steps: int = 100_000,
    timeout: float | None = None,
    allow_nan: Collection[str] = (),
    **declarations: Any,
) -> Scenario:
    """A scenario that plays one episode for each call, until it is terminated or truncated.

    Args:
        env: A function that makes the environment, its registered id, or the environment itself.
        inputs: As for `harness.Scenario`. The functions below get their values by name: a category as its label,
            and a series as an array.
        policy: Maps an observation to an action. It also gets whichever of `env`, `inputs`, `step` (from 0) and
            `rng` (a generator seeded for the episode) it has as further parameters.
        margin: Maps an `Episode` to a margin, or to several, of which the least counts.
        name: What results call the scenario.
        reset_options: Maps the inputs to the `options` of `env.reset`.
        after_reset: Called as `(env, inputs)`. If it returns an observation, that replaces the reset's.
        before_step: Called as `(env, inputs, step)`. If it returns an observation, the policy sees that one.
        trace: Maps an `Episode` to the curves that `harness replay` plots.
        max_steps: An episode that has not ended after so many steps is a fault.
        timeout: So is one that has not ended after so many seconds. It is checked between steps.
        allow_nan: Where a NaN is no fault: "observation", "reward", or keys of `info`.
        declarations: Passed to `harness.Scenario`: such as `where`, `monotone`, `convex` and `deterministic`.
    """
    optional = {"reset_options": reset_options, "after_reset": after_reset, "before_step": before_step, "trace": trace}
    given = {key: function for key, function in optional.items() if function is not None}
    for key, function in {"policy": policy, "margin": margin, **given}.items():
        if not callable(function):
            raise ConfigError(f"{key} must be a function, not {function!r}.")
    extras = _extras_of(policy)
    if not (reset_options or after_reset or before_step or "inputs" in extras):
        raise ConfigError(
            "Nothing applies the inputs to the environment. Give reset_options, after_reset or before_step, "
            "or a policy with a parameter `inputs`."
        )
    if not (isinstance(max_steps, Integral) and max_steps >= 1):
        raise ConfigError(f"max_steps must be a whole number from 1 up, not {max_steps!r}.")
    if timeout is not None and not (isinstance(timeout, Real) and timeout > 0):
        raise ConfigError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
    # The inputs' names are known only once a scenario has read them.
    draft = Scenario(name, inputs, np.zeros, **declarations)
    player = Player(
        source=_source(env),
        layout=draft.layout,
        policy=policy,
        extras=extras,
        margin=margin,
        reset_options=reset_options,
        after_reset=after_reset,
        before_step=before_step,
        max_steps=max_steps,
        timeout=timeout,
        allow_nan=(allow_nan,) if isinstance(allow_nan, str) else tuple(sorted(allow_nan)),
    )
    return replace(draft, margin=player, trace=partial(_trace, player, trace) if trace else None)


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
    """The scenario's margin. It makes its environment at the first call, and keeps it for later ones."""

    source: Any
    layout: Layout
    policy: Callable[..., Any]
    extras: tuple[str, ...]
    margin: Callable[[Episode], ArrayLike]
    reset_options: Callable[[Inputs], dict[str, Any]] | None
    after_reset: Callable[[Any, Inputs], Any] | None
    before_step: Callable[[Any, Inputs, int], Any] | None
    max_steps: int
    timeout: float | None
    allow_nan: tuple[str, ...]

    def __call__(self, x: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Margins, (n,), for physical values, (n, d)."""
        return np.array([_least(self.margin(self.play(row, int(seed)))) for row, seed in zip(x, seeds, strict=True)])

    def play(self, row: np.ndarray, seed: int) -> Episode:
        """One episode, for physical values, (d,)."""
        if getattr(self, "_env", None) is None:
            self._env = self.source if _is_env(self.source) else self.source()
        env = self._env
        if not _is_env(env):
            raise ConfigError(f"The function given as env returned {env!r}. Return a Gymnasium environment.")
        try:
            named = self.layout.named(row)
            return self._play(env, named | {name: np.array(named[name], float) for name in self.layout.steps}, seed)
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


def _trace(
    player: Player, curves: Callable[[Episode], Mapping[str, Any]], row: np.ndarray, seed: int
) -> Mapping[str, Any]:
    return curves(player.play(row, int(seed)))


def _unpacked(method: str, returned: Any, count: int) -> tuple[Any, ...]:
    if not (isinstance(returned, tuple) and len(returned) == count):
        raise ConfigError(f"env.{method} must return {count} values, as in Gymnasium. Wrap an older Gym environment.")
    return returned


def _is_env(candidate: object) -> bool:
    return not isinstance(candidate, type) and all(hasattr(candidate, key) for key in ("reset", "step", "action_space"))


def _source(env: Any) -> Any:
    """An environment, or a function that makes one."""
    if isinstance(env, str):
        import gymnasium

        module, _, name = env.rpartition(":")
        try:
            if module:
                importlib.import_module(module)
            spec = gymnasium.spec(_with_version(name))  # a worker's registry may lack the id
            if isinstance(spec.entry_point, str):  # loaded, so that its code is part of the scenario on resume
                creator: Any = gymnasium.envs.registration.load_env_creator(spec.entry_point)
                spec = replace(spec, entry_point=creator)
            return partial(gymnasium.make, spec)
        except (ImportError, AttributeError, gymnasium.error.Error) as error:
            raise ConfigError(
                f"Cannot find the environment {env!r}: {error} Register it, or give a factory."
            ) from error
    if hasattr(env, "num_envs"):
        raise ConfigError("env is a vector environment. Give a single one, and set workers to run in parallel.")
    if not (_is_env(env) or callable(env)):
        raise ConfigError(f"env must be a Gymnasium environment, its id or a function that makes it, not {env!r}.")
    return env


def _with_version(name: str) -> str:
    """An id with no version stands for the latest, as in `gymnasium.make`."""
    from gymnasium.envs.registration import find_highest_version, get_env_id, parse_env_id, registry

    namespace, plain, version = parse_env_id(name)
    return (
        name
        if version is not None or name in registry
        else get_env_id(namespace, plain, find_highest_version(namespace, plain))
    )


def _extras_of(policy: Callable[..., Any]) -> tuple[str, ...]:
    """Which of `POLICY_EXTRAS` the policy asks for after the observation."""
    try:
        signature = inspect.signature(policy)
    except (TypeError, ValueError):  # compiled code may have none
        return ()
    extras = tuple(key for key in list(signature.parameters)[1:] if key in POLICY_EXTRAS)
    try:
        signature.bind(None, **dict.fromkeys(extras))
    except TypeError as error:
        raise ConfigError(
            f"policy has the parameters {signature}. Take the observation, then any of {', '.join(POLICY_EXTRAS)}."
        ) from error
    return extras
