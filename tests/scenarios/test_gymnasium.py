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
from harness.scenarios import Episode, from_gymnasium, idm
from harness.scenarios.idm.env import ENV_ID
from tests.helpers import Q, assert_close

pytestmark = pytest.mark.usefixtures("blank_reports")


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


class Logged(Drift):
    """Moves by 1 a step, and logs `keys(self)` after each step but not at the reset."""

    def __init__(self, keys=lambda env: {}, dt=None):
        super().__init__()
        self.keys = keys
        if dt:
            self.dt = dt

    def step(self, action):
        observation, _, terminated, truncated, _ = super().step(1.0)
        return observation, self.steps, terminated, truncated, {"gap": 5 - self.state[0], **self.keys(self)}


def judged(criteria="always(gap > 0)", env=Logged, **changes):
    return drift(env, margin=None, criteria=criteria, **changes)


def outputs(scenario):
    return {name: np.asarray(each).tolist() for name, each in scenario.simulate({"start": 0.0}, 0).items()}


def test_the_outputs_have_a_sample_for_the_reset_and_for_each_step():
    def keys(env):
        last = {"won": True} if env.steps == 3 else {}
        return {"mode": "abc"[env.steps - 1], "cost": {"fuel": 2}, "at": (7, 8), "image": np.ones((9, 9)), **last}

    assert outputs(judged(env=lambda: Logged(keys, dt=0.5), outputs=lambda episode: {"terminated": 2, "n": 3})) == {
        "time": [0, 0.5, 1, 1.5],
        "observation_0": [0, 1, 2, 3],
        "gap": [4, 4, 3, 2],
        "mode": ["a", "a", "b", "c"],
        "cost_fuel": [2] * 4,
        "at_0": [7] * 4,
        "at_1": [8] * 4,
        "won": [None, None, None, True],
        "reward": [1, 1, 2, 3],
        "total_reward": 6,
        "terminated": 2,
        "truncated": True,
        "n": 3,
    }


@pytest.mark.parametrize(
    ("wrap", "names"),
    [
        (lambda state: {"place": state, "pair": np.tile(state, 2)}, {"place", "pair_0", "pair_1"}),
        (lambda state: np.tile(state, 500), {f"observation_{at}" for at in range(64)}),
        (lambda state: np.zeros((84, 84)), set()),
        (lambda state: (1, np.zeros(2)), {"observation_0", "observation_1_0", "observation_1_1"}),
        (Slotted, {"position"}),
    ],
)
def test_an_observation_is_named_by_its_keys_or_positions(wrap, names):
    scenario = judged(env=lambda: gymnasium.wrappers.TransformObservation(Logged(), wrap, None))
    assert outputs(scenario).keys() - outputs(judged()).keys() == names - {"observation_0"}


@pytest.mark.parametrize(
    ("env", "dt", "time"),
    [
        (lambda: Logged(lambda env: {"time": 10 + 2 * env.steps}), None, [10, 12, 14, 16]),
        (lambda: Logged(dt=1), 3, [0, 3, 6, 9]),
        (lambda: gymnasium.wrappers.TimeLimit(Logged(dt=2), 9), None, [0, 2, 4, 6]),
        (Logged, None, None),
    ],
)
def test_time_is_logged_or_follows_from_the_length_of_a_step(env, dt, time):
    assert outputs(judged(env=env, dt=dt)).get("time") == time


def test_formulas_and_functions_of_the_outputs_or_the_episode_agree():
    def annotated(played: Episode):
        return 5 - played.env.state  # the next episode of the batch overwrites it

    for criterion in (
        "always(gap > 0)",
        "always[0, 1.5](observation_0 < 5)",
        "sum(reward) - 6 + min(gap) > 0",  # the first reward counts once
        lambda outputs: outputs["gap"],
        lambda gap: gap,
        lambda episode: (info["gap"] for info in episode.infos[1:]),
        annotated,
    ):
        assert judged(criterion, dt=0.5).margin(ROWS, seeds=SEEDS).tolist() == [1.5, -2]


def test_a_severity_of_the_episode_need_only_be_defined_for_failures():
    def env():
        return Logged(lambda env: {"impact": 7} if env.state[0] > 5 else {})

    def rated(key):
        return judged(env=env, severity=lambda episode: episode.infos[-1][key]).margin.judged(ROWS, SEEDS)

    assert rated("impact").details.severity.tolist() == [0, 7]
    assert "KeyError: 'impcat'" in rated("impcat").warning


def test_a_run_gives_a_figure_for_each_criterion_and_for_severity():
    criteria = {"near": "always(gap > 1)", "hit": lambda episode: episode.infos[-1]["gap"] > 0}
    result = harness.run(judged(criteria, severity="0.5"), estimator="naive_mc", budget=500)
    for figure, truth in [(result.criteria["near"], Q(1)), (result.criteria["hit"], Q(2)), (result.severity, Q(1) / 2)]:
        assert figure.value == pytest.approx(truth, abs=4 * np.sqrt(truth / 500))


def test_criteria_leave_noise_detected_and_the_fingerprint_steady():
    quiet, noisy = judged(), judged(policy=lambda observation, rng: rng.random(1))
    before = Fingerprint.of(noisy)
    for scenario in (quiet, noisy):
        scenario.margin(ROWS, seeds=SEEDS)
    assert noisy.margin.drew_noise and not quiet.margin.drew_noise
    assert Fingerprint.of(noisy) == before
    assert cloudpickle.loads(cloudpickle.dumps(noisy.margin))(ROWS, seeds=SEEDS).tolist() == [1.5, -2]
    assert Fingerprint.of(judged(lambda episode: 1)) != Fingerprint.of(judged(lambda episode: 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"criteria": None}, "Give criteria"),
        ({"margin": len}, "cannot be combined with criteria"),
        ({"criteria": "eventually[0, 2](gap < 3)"}, "dt=1 to count in steps"),
        ({"dt": 0}, "dt must be"),
        ({"outputs": lambda episode: [1]}, "Return a mapping"),
        ({"criteria": lambda episode: None}, "True for a pass"),
        ({"criteria": {}}, "must map names"),
        ({"vectorized": True}, "one episode at a time"),
    ],
)
def test_a_mistake_with_criteria_is_explained(changes, message):
    with pytest.raises(harness.ConfigError, match=message):
        drift(Logged, **{"margin": None, "criteria": "always(gap > 0)"} | changes).margin(ROWS, seeds=SEEDS)
