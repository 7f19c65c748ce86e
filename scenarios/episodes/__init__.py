"""Makes a scenario from a Gymnasium environment: one call is one episode."""

import importlib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harness import ConfigError, Scenario

from ._player import Episode, Inputs, Player, is_env
from ._recorder import Recorder

__all__ = ["Episode", "from_gymnasium"]

POLICY_EXTRAS = ("env", "inputs", "step", "rng")


def from_gymnasium(
    env: Any,
    *,
    inputs: Any,
    policy: Callable[..., Any],
    criteria: Any = None,
    severity: str | Callable[..., ArrayLike] | None = None,
    outputs: Callable[[Episode], Mapping[str, Any]] | None = None,
    dt: float | None = None,
    margin: Callable[[Episode], ArrayLike] | None = None,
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
        criteria: As for `harness.Scenario`. The outputs are the keys of `info`, the observation's keys or else
            `observation_0` and so on, `reward`, `total_reward`, `terminated`, `truncated` and `time`. A function whose
            parameter is named `episode`, or annotated as one, gets the `Episode` instead.
        severity: Of a failure: a formula or a function, like a criterion.
        outputs: Maps an `Episode` to further outputs by name, which override those above.
        dt: The seconds that a step lasts, where `info` has no `time`. By default it is the environment's own `dt`.
        margin: In place of the four above, maps an `Episode` to a margin, or to several, of which the least counts.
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
    _require_one_form(margin, criteria=criteria, severity=severity, outputs=outputs, dt=dt)
    hooks = {"reset_options": reset_options, "after_reset": after_reset, "before_step": before_step}
    optional = {"margin": margin, "outputs": outputs, "trace": trace, **hooks}
    given = {key: function for key, function in optional.items() if function is not None}
    for key, function in {"policy": policy, **given}.items():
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
    if dt is not None and (isinstance(dt, bool) or not (isinstance(dt, Real) and 0 < dt < math.inf)):
        raise ConfigError(f"dt must be the seconds that a step lasts, above 0, not {dt!r}.")
    if margin is None and declarations.get("vectorized"):
        raise ConfigError("An environment plays one episode at a time. Drop vectorized, and set workers instead.")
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
    curves = partial(_trace, player, trace) if trace else None
    if margin is not None:
        return replace(draft, margin=player, trace=curves)
    recorder = Recorder(player, outputs, dt)
    judging: dict[str, Any] = {"margin": None, **recorder.adopt(criteria, severity)}
    return replace(draft, simulate=recorder, trace=curves, **judging)


def _require_one_form(margin: Any, **others: Any) -> None:
    if margin is None and others["criteria"] is None:
        raise ConfigError(
            'Nothing says whether an episode failed. Give criteria, such as {"no_crash": "always(gap > 0)"}, or margin.'
        )
    if margin is not None and (given := [key for key, each in others.items() if each is not None]):
        raise ConfigError(
            f"margin cannot be combined with {' or '.join(given)}. Make it one of the criteria, as in "
            'criteria={"safe": lambda episode: ...}.'
        )


def _trace(
    player: Player, curves: Callable[[Episode], Mapping[str, Any]], row: np.ndarray, seed: int
) -> Mapping[str, Any]:
    return curves(player.play(row, int(seed)))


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
    if not (is_env(env) or callable(env)):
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
