import threading
from collections import namedtuple
from dataclasses import dataclass

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from scipy import stats

import harness
from harness._storage.fingerprint import Fingerprint
from harness.scenarios import from_gymnasium, idm
from harness.scenarios.idm.env import ENV_ID
from tests.helpers import Q, assert_close

ROWS, SEEDS = np.array([[0.5], [4.0]]), np.array([1, 2])


class Drift(gymnasium.Env):
    """A point that each action moves. It reuses its array, as many environments do."""

    def __init__(self, ending="truncated", nan_in=None):
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)
        self.ending, self.nan_in, self.state = ending, nan_in, np.zeros(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state[:], self.steps = (options or {}).get("start", 0), 0
        return self.state, {}

    def step(self, action):
        self.state += action
        self.steps += 1
        ends = [self.steps == 3 and self.ending == each for each in ("terminated", "truncated")]
        spoilt = {self.nan_in: np.nan} if self.steps == 2 else {}
        return spoilt.get("observation", self.state), spoilt.get("reward", 0), *ends, {"gap": spoilt.get("gap", 1)}


def drift(env=Drift, **changes):
    """Fails if it starts at 3 or beyond."""
    arguments = {
        "inputs": {"start": stats.norm()},
        "reset_options": dict,
        "policy": lambda observation: np.zeros(1),
        "margin": lambda episode: 3 - np.array(episode.observations),
    }
    return from_gymnasium(env, **arguments | changes)


@pytest.mark.parametrize("ending", ["terminated", "truncated"])
def test_either_ending_ends_an_episode_and_is_no_failure(ending):
    scenario = drift(lambda: Drift(ending), trace=vars)
    assert scenario.margin(ROWS, seeds=SEEDS).tolist() == [2.5, -1]
    episode = scenario.trace(ROWS[0], 0)
    assert episode[ending]
    assert [len(episode[key]) for key in ("observations", "infos", "actions", "rewards")] == [4, 4, 3, 3]


def test_a_run_finds_the_known_probability():
    assert_close(harness.run(drift(), budget=2000), Q(3), 0.2)


def test_sampled_actions_repeat_with_the_seed():
    instance = Drift()
    for env, policy in [
        (Drift, lambda observation, env: env.action_space.sample()),
        (instance, lambda observation: instance.action_space.sample()),
        (Drift, lambda observation, rng: rng.uniform(-1, 1, 1)),
    ]:
        margin = drift(env, policy=policy, margin=lambda episode: episode.observations[-1]).margin
        first, other, again = margin(np.zeros((3, 1)), seeds=[5, 6, 5])
        assert first == again != other
        assert cloudpickle.loads(cloudpickle.dumps(margin))(np.zeros((1, 1)), seeds=[6]) == [other]


def test_a_run_with_sampled_actions_repeats_and_its_failure_replays(cli, tmp_path):
    (tmp_path / "plugin.py").write_text(
        "import harness\nfrom tests.scenarios.test_gymnasium import drift\n"
        "@harness.hookimpl\ndef harness_scenarios():\n"
        "    return {'drift': lambda: drift(policy=lambda observation, env: env.action_space.sample())}\n"
    )
    for folder in "ab":
        options = ["scenario=drift", "estimator=naive_mc", "budget=500", f"hydra.run.dir={folder}"]
        assert cli("--plugins", "plugin.py", *options)[0] == 0
    failures = (tmp_path / "a/failures.csv").read_text()
    assert failures.count("\n") > 1
    assert failures == (tmp_path / "b/failures.csv").read_text()
    assert cli("replay", "a")[0] == 0


def test_a_scenario_that_has_been_played_is_unchanged_for_resume():
    scenario = drift()
    before = Fingerprint.of(scenario)
    scenario.margin(ROWS, seeds=SEEDS)
    assert Fingerprint.of(scenario) == before


def test_inputs_apply_after_the_reset_or_step_by_step():
    def place(env, inputs):
        env.state[:] = inputs["start"]

    def push(env, inputs, step):
        env.state += inputs["start"] * (step == 1)

    for way in ({"after_reset": place}, {"before_step": push}):
        assert drift(reset_options=None, **way).margin(ROWS, seeds=SEEDS).tolist() == [2.5, -1]


def test_the_policy_sees_an_observation_that_a_hook_returns():
    for way in ({"after_reset": lambda *_: np.ones(1)}, {"before_step": lambda *_: np.ones(1)}):
        scenario = drift(policy=lambda observation: observation, trace=vars, **way)
        assert scenario.trace(ROWS[0], 0)["actions"][0] == 1


def test_inputs_as_actions_of_a_registered_environment_match_idm_and_its_trace():
    compiled = idm()
    played = from_gymnasium(
        f"harness.scenarios.idm.env:{ENV_ID}",
        inputs=compiled.inputs,
        policy=lambda observation, inputs, step: np.array([inputs[f"change_{step + 1}"]]),
        margin=lambda episode: episode.infos[-1]["margin"],
    )
    row = 0.2 * np.array([3, 3, 0, -6, -8, -8] + [0] * 9)
    trace = compiled.trace(row, 0)
    assert [played.margin(row[None], seeds=[0])[0], trace["gap, m"].min()] == pytest.approx([-33.5877] * 2, abs=1e-4)
    assert trace["time, s"][-1] == pytest.approx(60)


@pytest.mark.parametrize("limit", [{"max_steps": 50}, {"timeout": 0.01}])
def test_an_endless_episode_is_a_fault(limit):
    with pytest.raises(TimeoutError, match="had not ended"):
        drift(lambda: Drift(ending=None), **limit).margin(ROWS, seeds=SEEDS)


@pytest.mark.parametrize("where", ["observation", "reward", "gap"])
def test_a_nan_cannot_hide_in_a_minimum(where):
    options = {"env": lambda: Drift(nan_in=where), "margin": lambda episode: min(i["gap"] for i in episode.infos[1:])}
    with pytest.raises(FloatingPointError, match=f"'{where}' after 2 steps"):
        drift(**options).margin(ROWS, seeds=SEEDS)
    assert drift(**options, allow_nan=[where]).margin(ROWS, seeds=SEEDS).tolist() == [1, 1]
    assert np.isnan(drift(margin=lambda episode: [1, np.nan, 2]).margin(ROWS, seeds=SEEDS)).all()


def test_an_environment_is_made_late_kept_until_a_fault_and_never_pickled():
    made = []

    def make():
        made.append(1)
        env = Drift()
        env.lock = threading.Lock()  # cannot be pickled
        return env

    margin = drift(make).margin
    assert not made
    margin(ROWS, seeds=SEEDS)
    assert cloudpickle.loads(cloudpickle.dumps(margin))(ROWS, seeds=SEEDS).tolist() == [2.5, -1]
    with pytest.raises(FloatingPointError):
        margin(ROWS * np.nan, seeds=SEEDS)
    assert len(made) == 1
    margin(ROWS, seeds=SEEDS)
    assert len(made) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"env": "NoSuchRoad-v0"}, "Cannot find"),
        ({"env": 3}, "env must be"),
        ({"env": lambda: None}, "returned None"),
        ({"reset_options": None}, "Nothing applies"),
        ({"policy": lambda observation, model: 0}, "policy has"),
        ({"margin": lambda episode: episode.terminated}, "for a flag"),
        ({"max_steps": 0}, "max_steps"),
    ],
)
def test_a_mistake_is_explained(changes, message):
    with pytest.raises(harness.ConfigError, match=message):
        drift(**changes).margin(ROWS, seeds=SEEDS)


@dataclass(slots=True)
class Slotted:
    position: np.ndarray


class Plain:
    def __init__(self, position):
        self.position = position


@pytest.mark.parametrize("wrap", [torch.from_numpy, namedtuple("Seen", "position"), Slotted, Plain])
def test_any_kind_of_observation_is_copied_and_checked_for_nan(wrap):
    def scenario(*moves):
        return drift(
            lambda: gymnasium.wrappers.TransformObservation(Drift(), wrap, None),
            policy=lambda observation, step: np.zeros(1),
            before_step=lambda env, inputs, step: env.unwrapped.state.fill(moves[step]),
            margin=lambda episode: min(3 - float(getattr(each, "position", each)[0]) for each in episode.observations),
        )

    assert scenario(0, 5, 0).margin(ROWS[:1], seeds=[0]) == -2
    with pytest.raises(FloatingPointError, match="observation"):
        scenario(0, np.nan, 0).margin(ROWS[:1], seeds=[0])


def test_the_code_behind_an_id_is_part_of_the_scenario(monkeypatch):
    monkeypatch.setitem(gymnasium.registry, "Drift-v0", EnvSpec("Drift-v0", f"{__name__}:Drift"))
    before = Fingerprint.of(drift("Drift-v0"))
    monkeypatch.setattr(Drift, "step", lambda self, action: None)
    assert Fingerprint.of(drift("Drift-v0")).code != before.code
