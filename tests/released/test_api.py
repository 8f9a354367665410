"""A user's program that calls every public name, with its keywords and by position."""

import importlib
import inspect
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import lp_gym
from lp_gym import Scenario, agents, baselines
from lp_gym.envs import AidedPolicy, TrainingAids, VectorTrainingAids
from lp_gym.evaluation import Evaluation, Group, Result, evaluate

FAST = "LivePrefetch/Fast-v0"
TASKS = {"sizes": [12.0, 5.0, 3.0], "probabilities": [0.6, 0.3, 0.1]}
OWED = {"remaining": [9.0, 5.0, 3.0], "probabilities": [0.6, 0.3, 0.1]}
MEMBERS = [True, True, False]
FORMULAS = {
    "optimal_energy": TASKS,
    "no_prefetch_energy": TASKS,
    "noncausal_energy": {"prefetch_gains": [1.0, 2.0, 0.5], **TASKS},
    "prefetching_gain": TASKS,
    "prefetching_gain_bound": {},
    "slow_plan": TASKS,
    "xi": {"slots": 2},
    "demand_bits": {"remaining": 6.0, "gain": 1.5, "slot": 4},
    "demand_energy_bounds": {"bits": 6.0},
    "zeta": {"members": MEMBERS, "slot": 2, "probabilities": TASKS["probabilities"]},
    "threshold": {"members": MEMBERS, "slot": 2, "gain": 1.5, **OWED},
    "fixed_set_energy": {"members": MEMBERS, **TASKS},
    "final_threshold": {"members": MEMBERS, "slot": 2, "gains": [1.5, 0.7], **OWED},
}
AIDS = ["priority_order", "features", "dead_zone", "expected_demand", "scale_reward", "shaping"]
PAPER = ["slow-optimal", "aggressive", "conservative", "aggressive-balanced"]
SIMPLE = ["no-prefetch", "full-prefetch", "most-likely"]


def positional(function):
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("suffix", ["", ".envs", ".baselines", ".evaluation", ".agents", ".cli"])
def test_names_stay_and_arguments_keep_their_places(suffix, released):
    module = importlib.import_module(f"lp_gym{suffix}")
    for name in released("names", module.__all__):
        assert name in module.__all__
        if callable(found := getattr(module, name)) and name != "InputError":
            before = released(name, positional(found))
            assert positional(found)[: len(before)] == before, name


def test_scenario(unchanged):
    keywords = {"num_slots": 6, "prefetch_slots": 3, "monomial_order": 3, "energy_coefficient": 2, "split": "train"}
    scenario = Scenario(num_candidates=3, total_bits=20, channel={"kind": "gamma", "shape": 3}, **TASKS, **keywords)
    unchanged("keywords", scenario.to_dict())
    unchanged("attributes", {name: getattr(scenario, name) for name in (*keywords, *TASKS, "demand_slots")})
    assert len({scenario, Scenario(**scenario.to_dict())}) == 1
    assert gymnasium.make(FAST, **scenario.to_dict()).unwrapped.scenario == scenario
    assert scenario.for_split(split="test").split == "test"
    unchanged("program", Scenario(program={}).num_candidates)
    with pytest.raises(lp_gym.InputError, match="prefetch_slots"):
        Scenario(num_slots=2, prefetch_slots=3)
    assert issubclass(lp_gym.InputError, ValueError)
    assert lp_gym.__version__[0].isdigit()


class Blockage(lp_gym.Channel):
    exact = True

    def __init__(self, blocked=0.2):
        self.gains, self.chances = np.array([0.1, 1.0]), np.array([blocked, 1 - blocked])
        self._law = lp_gym.GainLaw.independent(gains=self.gains, probabilities=self.chances)

    def sample(self, rng, count, length):
        return rng.choice(self.gains, (count, length), p=self.chances)

    @property
    def law(self):
        return self._law


def test_a_users_channel(walk, unchanged):
    lp_gym.register_channel(kind="released-blockage", factory=Blockage)
    env = gymnasium.make(FAST, channel={"kind": "released-blockage", "blocked": 0.3}, **TASKS)
    unchanged("walk", walk(env, 0, 10))
    unchanged("optimum", baselines.optimal_energy(env.unwrapped.scenario), rtol=1e-3)
    assert evaluate(env, "optimal", episodes=50)["optimal"].regret == pytest.approx(0, abs=1e-4)
    half = np.array([0.5, 0.5])
    law = lp_gym.GainLaw(gains=np.array([1.0, 2.0]), stationary=half, transitions=np.array([[0.9, 0.1], [0.1, 0.9]]))
    unchanged("law", [law.gains, law.stationary, law.transitions])


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula(name, unchanged):
    scenario = Scenario(prefetch_slots=3, monomial_order=3, channel={"kind": "gamma", "shape": 2}, **TASKS)
    function, keywords = getattr(baselines, name), FORMULAS[name]
    unchanged("by keyword", function(scenario=scenario, **keywords), rtol=1e-3)
    unchanged("by position", function(scenario, *keywords.values()), rtol=1e-3)


def test_formulas_take_batches_and_programs(unchanged):
    sizes, probabilities = [[12, 5, 3], [1, 1, 18]], [[0.6, 0.3, 0.1], [0.2, 0.2, 0.6]]
    unchanged("batch", baselines.optimal_energy(Scenario(num_candidates=3), sizes, probabilities), rtol=1e-3)
    unchanged("program", baselines.optimal_energy(Scenario(program={})), rtol=1e-3)


@pytest.mark.parametrize("name", ["Slow", "Fast", "Correlated"])
def test_baselines_and_the_optimum(name, walk, unchanged, released):
    env = gymnasium.make(f"LivePrefetch/{name}-v0", prefetch_slots=3)
    observations, names = np.array(walk(env, 0, 9)["observation"]), baselines.policy_names(env=env)
    assert set(released("names", names)) <= set(names)
    for policy in (*SIMPLE, *PAPER, "iid-optimal", "markov-optimal", "optimal"):
        predict = baselines.make_policy(name=policy, env=env, seed=0).predict
        actions, state = predict(observation=observations, state=None, episode_start=None, deterministic=True)
        unchanged(policy, actions * observations[:, :4], atol=2e-3)  # Where nothing remains, any action is as good.
        assert state is None
    assert env.action_space.contains(baselines.make_policy("random", env, 1).predict(observations[0])[0])
    optimum = baselines.Optimum(env=env)
    unchanged("value", optimum.value(observation=observations), rtol=1e-3)
    unchanged("action value", optimum.action_value(observation=observations[1], action=[-0.5, -1, 0, -0.9]), rtol=1e-3)


@pytest.mark.parametrize("off", [None, *AIDS])
def test_the_aids(off, walk, unchanged):
    aids = {off: False} if off else {}
    unchanged("single", walk(TrainingAids(env=gymnasium.make(FAST), **aids), 0, 6), atol=1e-4)
    envs = VectorTrainingAids(env=gymnasium.make_vec(FAST, 2), **aids)
    unchanged("vector", [envs.reset(seed=0)[0], *envs.step(np.zeros((2, 4), dtype=np.float32))[:2]], atol=1e-4)
    env = gymnasium.make(FAST)
    policy = AidedPolicy(policy=lambda rows: np.full((len(rows), 4), -0.2), env=env, **aids)
    unchanged("policy", policy.predict(env.reset(seed=0)[0])[0])


def a_fifth(observation):
    return np.full(3, -0.6)


class Model:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((*np.shape(observation)[:-1], 3), -0.6), state


def test_evaluate(unchanged):
    env, reported = gymnasium.make(FAST, **TASKS), []
    policies = {"function": a_fifth, "model": Model(), "paper": "conservative", "both": ["aggressive", "no-prefetch"]}
    evaluation = evaluate(
        env=env,
        policies=policies,
        episodes=3000,
        seed=1,
        split="test",
        progress=lambda done, total: reported.append(done / total),
    )
    assert isinstance(evaluation, Evaluation)
    assert (evaluation.env, evaluation.episodes, evaluation.seed, reported[-1]) == (FAST, 3000, 1, 1)
    unchanged("regrets", {each.policy: each.regret for each in evaluation.results if not each.is_bound}, rtol=0.3)
    result, (group,) = evaluation["function"], evaluation.groups
    assert isinstance(result, Result)
    assert result.regret == pytest.approx(evaluation["model"].regret)
    assert result.regret_ci[0] < result.regret < result.regret_ci[1]
    assert sum(result.regret_by_slot) == pytest.approx(result.regret)
    assert sum(result.regret_by_phase.values()) == pytest.approx(result.regret)
    unchanged("energies", [result.energy, result.sampled_energy, sum(result.energy_by_slot)], rtol=0.3)
    assert isinstance(group, Group)
    assert group.mean_ci[0] <= group.mean < group.worst == evaluation["both #2"].regret
    assert Evaluation.from_dict(stored=evaluation.to_dict()) == evaluation


def test_evaluate_takes_an_id_a_scenario_or_a_vector_env(unchanged, released):
    names = [result.policy for result in evaluate("LivePrefetch/Trace-v0", episodes=20).results]
    assert set(released("default policies", names)) <= set(names)
    on_trace = evaluate("LivePrefetch/Trace-v0", "slow-optimal", episodes=2000)["slow-optimal"]
    assert on_trace.regret is None
    unchanged("excess", on_trace.excess, rtol=0.3)
    for env in (Scenario(**TASKS), gymnasium.make_vec("LivePrefetch/Slow-v0", 2, **TASKS)):
        unchanged("regret", evaluate(env, ["no-prefetch"], episodes=200)["no-prefetch"].regret, rtol=0.05)


@pytest.mark.parametrize(("name", "width"), [("Slow", 4), ("Fast", 4), ("Correlated", 4), ("Fast", 6)])
def test_the_shipped_agents(name, width):
    env = gymnasium.make(f"LivePrefetch/{name}-v0", num_candidates=width)
    assert evaluate(env, ["ppo"], episodes=200)["ppo"].regret < (0.003 if width == 4 else 0.03)
    assert env.action_space.contains(agents.load_agent(path="ppo", env=env).predict(env.reset(seed=0)[0])[0])


def test_training(home, holds):
    settings, reported = {"rollout": 256, "batch_size": 128, "width": 4, "epochs": 1}, []
    common = {"tensorboard": False, "progress": lambda done, total: reported.append(done)}
    agent = agents.train(
        env=FAST, out="mine", algo="ppo", plain=False, timesteps=512, settings=settings, seed=3, **common
    )
    assert isinstance(agent, agents.Agent)
    holds(agent.about, {"env": FAST, "seed": 3, "recipe": {"algo": "ppo", "settings": settings}})
    agent = agents.resume(out="mine", timesteps=768, **common)
    assert reported[-1] == 768
    agent.save_sb3(path=Path("mine.zip"))
    env = gymnasium.make(FAST)
    observation = env.reset(seed=0)[0]
    exported = AidedPolicy(PPO.load("mine.zip", device="cpu"), env, **agent.about["recipe"]["aids"])
    action = agent.predict(observation=observation, state=None, episode_start=None, deterministic=True)[0]
    np.testing.assert_allclose(exported.predict(observation)[0], action, atol=1e-5)


def test_sb3_vec_env(unchanged):
    envs = agents.SB3VecEnv(env=FAST, num_envs=2, num_slots=2, prefetch_slots=1)
    envs.seed(0)
    unchanged("reset", envs.reset())
    for step in range(3):
        unchanged(f"step {step}", envs.step(np.zeros((2, 4), dtype=np.float32)))
    wrapped = agents.SB3VecEnv(VectorTrainingAids(gymnasium.make_vec(FAST, 4, autoreset_mode="SAME_STEP")))
    assert PPO("MlpPolicy", wrapped, n_steps=8, batch_size=32, n_epochs=1, device="cpu").learn(32).num_timesteps == 32
