"""`lp-gym export`: Minari datasets and SB3 files."""

import errno
import json
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from scipy.stats import norm
from support import CELL, FAST, IDS, SLOW, TRACE

from lp_gym.baselines import make_policy
from lp_gym.envs import TrainingAids


@pytest.fixture
def minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    return pytest.importorskip("minari")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def seeds_of(dataset):
    return [about["seed"] for about in dataset.storage.get_episode_metadata(range(len(dataset)))]


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, seed in zip(dataset, seeds_of(dataset), strict=True):
        observation, info = env.reset(seed=seed)
        observations, rewards, terminations, truncations, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [observation, *observations], strict=True)
        np.testing.assert_equal([episode.terminations, episode.truncations], [terminations, truncations])
        np.testing.assert_allclose(episode.rewards, rewards, rtol=1e-12)
        for key in info:
            np.testing.assert_allclose(episode.infos[key], [each[key] for each in (info, *infos)], rtol=1e-12)
        assert terminations[-1]
        assert all(action in dataset.action_space for action in episode.actions)
    return env


@pytest.mark.parametrize("env_id", [*IDS, CELL])
def test_the_stored_seeds_and_actions_replay_on_the_recovered_environment(env_id, minari, cli):
    with warnings.catch_warnings(action="error"):
        status, out, _ = cli(
            "export",
            "--env",
            env_id,
            "--set",
            "num_slots=6",
            "--policy",
            "conservative",
            "--episodes",
            3,
            "--json",
        )
        assert status == 0
        written = json.loads(out)
        assert list(minari.list_local_datasets()) == [written["dataset_id"]]
        dataset = minari.load_dataset(written["dataset_id"])
        env = assert_replays(dataset)
    assert (env.spec.id, env.unwrapped.scenario.num_slots) == (env_id, 6)
    assert (dataset.total_episodes, dataset.total_steps) == (3, written["steps"])
    assert written["mean_energy"] == pytest.approx(-np.mean([episode.rewards.sum() for episode in dataset]))
    for episode in dataset:
        expected = make_policy("conservative", env).predict(episode.observations[:-1])[0]
        np.testing.assert_allclose(episode.actions, expected, atol=1e-6)


def test_a_users_policy_is_stored_as_it_was_played(minari, cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "wild_policy.py").write_text("def act(observation):\n    return [-3, 0.1, 1 / 3, 1e99]\n")
    assert cli("export", "--policy", "wild_policy:act", "--set", "action_units=bits", "--episodes", 2)[0] == 0
    dataset = minari.load_dataset("lp-gym/fast/wild_policy-act-v0")
    assert_replays(dataset)
    np.testing.assert_equal(dataset[0].actions[0], np.float32([0, 0.1, 1 / 3, 20]))
    np.testing.assert_equal(dataset[0].infos["sampled_action"][1], [-3, 0.1, 1 / 3, 1e99])


SAMPLERS = """
import gymnasium, numpy as np
from scipy.stats import norm
from stable_baselines3 import PPO, SAC


class Gaussian:
    def predict(self, observation):
        return [0.0]

    def sample_and_log_prob(self, observations):
        actions = np.random.normal(0.0, 1.0, (len(observations), 1))
        return actions, norm.logpdf(actions[:, 0])


gaussian = Gaussian()
ppo = PPO("MlpPolicy", gymnasium.make("LivePrefetch/Fast-v0"), seed=0)
sac = SAC("MlpPolicy", gymnasium.make("LivePrefetch/Fast-v0", action_units="bits"), buffer_size=9, seed=0)
"""


@pytest.fixture
def sampled(minari, cli, tmp_path, monkeypatch):
    """Export a policy's sampled actions. Give the metadata, and each field and info as (episodes, slots, ...)."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "samplers.py").write_text(SAMPLERS)

    def export(policy, episodes, *arguments):
        options = ["--policy", policy, "--episodes", episodes, "--dataset", "mine-v0", "--stochastic"]
        status, _, errors = cli("export", *options, *arguments)
        assert status == 0, errors
        dataset = minari.load_dataset("mine-v0")
        fields = [vars(episode) | episode.infos for episode in dataset]
        return dataset, {name: np.array([each[name] for each in fields]) for name in fields[0]}

    return export


def test_importance_sampling_recovers_another_policys_true_value(sampled, minari):
    """A share u of 6 bits goes first and the rest last, for 36 (u² + (1 − u)²), which is 18 (1 + a²) in the action."""
    settings = ["sizes=[6]", "probabilities=[1]", "num_slots=2", "prefetch_slots=1"]
    dataset, found = sampled("samplers:gaussian", 600, "--env", SLOW, *(f"--set={each}" for each in settings))

    def true_return(mean, spread):
        grid = np.linspace(-8, 8, 16_001)
        return np.trapezoid(-18 * (1 + np.clip(grid, -1, 1) ** 2) * norm.pdf(grid, mean, spread), grid)

    first, returns, about = found["sampled_action"][:, 1, 0], found["rewards"].sum(axis=1), dataset.storage.metadata
    for mean, spread in ((0.0, 0.4), (0.9, 0.7)):
        weights = np.exp(norm.logpdf(first, mean, spread) - found["log_probability"][:, 1])
        assert np.average(returns, weights=weights) == pytest.approx(true_return(mean, spread), abs=0.7)
        assert abs(returns.mean() - true_return(mean, spread)) > 1.4
    assert about["policy_return"] == pytest.approx(true_return(0, 1), abs=0.3)
    assert about["policy_return_ci"][0] < about["policy_return"] < about["policy_return_ci"][1]
    # A uniform share has the return −24, and the optimum −18.
    assert minari.get_normalized_score(dataset, np.array([-24, -18])) == pytest.approx([0, 1], abs=0.04)
    np.testing.assert_allclose(
        found["v_star"], np.column_stack([[-18] * 600, found["rewards"][:, 1], [0] * 600]), atol=1e-4
    )
    np.testing.assert_allclose(found["q_star"][:, 1:].T, [returns, found["rewards"][:, 1]], atol=1e-4)


@pytest.mark.parametrize("env_id", [FAST, CELL])
def test_a_models_actions_are_kept_unclipped_with_their_density(env_id, sampled):
    _, found = sampled("samplers:ppo", 3, "--env", env_id)
    actions = found["sampled_action"][:, 1:]
    means = sys.modules["samplers"].ppo.predict(found["observations"][:, :-1].reshape(-1, 10), deterministic=True)[0]
    expected = norm.logpdf(actions, means.reshape(actions.shape)).sum(axis=2)
    np.testing.assert_allclose(found["log_probability"][:, 1:], expected, rtol=1e-4)
    assert np.abs(actions).max() > 1 and (found["actions"] == np.clip(actions, -1, 1)).all()
    assert ("q_star" in found) == (env_id == FAST)


def test_a_squashed_density_is_that_of_the_environments_actions(sampled):
    _, found = sampled("samplers:sac", 2, "--set", "action_units=bits")
    policy = sys.modules["samplers"].sac.policy
    parameters = policy.actor.get_action_dist_params(policy.obs_to_tensor(found["observations"][:, 0])[0])
    mean, log_spread = (each.detach().numpy() for each in parameters[:2])
    squashed = found["sampled_action"][:, 1] / 10 - 1
    expected = norm.logpdf(np.arctanh(squashed), mean, np.exp(log_spread)) - np.log(10 * (1 - squashed**2))
    np.testing.assert_allclose(found["log_probability"][:, 1], expected.sum(axis=1), rtol=1e-3)


@pytest.mark.parametrize("env_id", [FAST, CELL])
def test_a_saved_agents_draws_are_those_of_its_network(env_id, sampled):
    import torch

    from lp_gym.agents import load_agent

    dataset, found = sampled("ppo", 2, "--env", env_id)
    agent = load_agent("ppo", assert_replays(dataset))
    features, actions = (
        torch.tensor(found[name][:, 1], dtype=torch.float32) for name in ("features", "sampled_action")
    )
    expected = agent.policy.get_distribution(features).log_prob(actions).detach()
    np.testing.assert_allclose(found["log_probability"][:, 1], expected, atol=1e-3)
    assert not np.allclose(found["actions"][:, 0], agent.predict(found["observations"][:, 0])[0])


def test_there_are_no_reference_scores_where_there_is_nothing_to_decide(minari, cli):
    cli("export", "--episodes", 2, "--set", "prefetch_slots=0")
    about = minari.load_dataset("lp-gym/fast/optimal-v0").storage.metadata
    assert about["policy_return"] < 0 and "ref_min_score" not in about


def test_a_policy_without_a_log_probability_is_said_to_have_none(minari, cli):
    assert "gives no log-probability" in cli("export", "--stochastic", "--episodes", 2)[2]
    assert "log_probability" not in minari.load_dataset("lp-gym/fast/optimal-v0")[0].infos


def test_a_trace_is_recorded_on_its_training_part_and_evaluated_on_its_test_part(minari, cli, tmp_path, monkeypatch):
    (tmp_path / "gains.csv").write_text("gain\n" + "".join(f"{1 + row % 7}\n" for row in range(200)))
    cli("export", "--env", TRACE, "--scenario", "gains.csv", "--policy", "random", "--episodes", 2)
    monkeypatch.chdir(tmp_path / "datasets")
    dataset = minari.load_dataset("lp-gym/trace/random-v0")
    assert assert_replays(dataset).unwrapped.scenario.split == "train"
    assert dataset.recover_environment(eval_env=True).unwrapped.scenario.split == "test"


def test_a_seed_fixes_the_episodes_and_neighbouring_seeds_share_none(minari, cli):
    for name, seed, episodes in (("long", 0, 260), ("short", 0, 3), ("other", 1, 3)):
        cli("export", "--env", SLOW, "--dataset", f"{name}-v0", "--seed", seed, "--episodes", episodes)
    long, short, other = (minari.load_dataset(f"{name}-v0") for name in ("long", "short", "other"))
    assert seeds_of(short) == seeds_of(long)[:3]
    assert len({*seeds_of(long), *seeds_of(other)}) == 263
    assert_replays(long)


def test_a_dataset_is_replaced_only_on_request(minari, cli, tmp_path):
    cli("export", "--episodes", 2)
    before = contents(tmp_path)
    status, _, err = cli("export", "--episodes", 3)
    assert status == 2 and "--overwrite" in err
    assert contents(tmp_path) == before
    assert cli("export", "--episodes", 3, "--overwrite")[0] == 0
    assert contents(tmp_path).keys() == before.keys()
    assert len(minari.load_dataset("lp-gym/fast/optimal-v0")) == 3


def test_a_folder_that_is_no_dataset_is_never_replaced(minari, cli, tmp_path):
    (tmp_path / "thesis-v2").mkdir()
    (tmp_path / "thesis-v2" / "main.tex").write_text("text")
    assert cli("export", "--out", tmp_path, "--dataset", "thesis-v2", "--overwrite")[0] == 2
    assert (tmp_path / "thesis-v2" / "main.tex").exists()


@pytest.mark.parametrize(
    "fault",
    [OSError(errno.ENOSPC, "full"), RuntimeError("file write failed, errno = 28"), KeyboardInterrupt()],
)
def test_a_failure_midway_leaves_the_folder_as_it_was(fault, minari, cli, tmp_path, monkeypatch):
    cli("export", "--episodes", 2)
    before, storage = contents(tmp_path), type(minari.load_dataset("lp-gym/fast/optimal-v0").storage)
    update = storage.update_episodes

    def fail(self, episodes):
        update(self, episodes)
        raise fault

    monkeypatch.setattr(storage, "update_episodes", fail)
    for arguments in (["--overwrite"], ["--dataset", "fresh/name-v0"]):
        status, _, err = cli("export", "--episodes", 3, *arguments)
        assert status == 130 if isinstance(fault, KeyboardInterrupt) else "No space left" in err
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--dataset", "unversioned"], "name-v0"),
        (["--dataset", "../outside-v0"], "name-v0"),
        (["--episodes", 10**9], "episodes must be between"),
        (["--sb3", "agent.zip"], "needs a trained agent"),
        (["--sb3", "agent.zip", "--episodes", 5], "writes no dataset"),
    ],
)
def test_a_mistake_is_named_in_one_line(arguments, cause, minari, cli):
    status, out, err = cli("export", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("module", ["minari", "h5py"])
def test_a_missing_extra_gives_its_install_command(module, cli, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, err = cli("export", "--out", tmp_path)
    assert status == 2 and 'pip install ".[minari]"' in err


@pytest.mark.parametrize(("algo", "aids"), [("ppo", {}), ("sac", {}), ("td3", {"dead_zone": False})])
def test_the_sb3_file_acts_behind_the_aids_as_the_agent_does(algo, aids, cli, tmp_path):
    import stable_baselines3

    from lp_gym.agents import train

    settings = {"rollout": 32, "batch_size": 32, **aids}
    agent = train(FAST, tmp_path / "run", algo=algo, timesteps=400, settings=settings)
    command = ["export", "--policy", tmp_path / "run", "--sb3", tmp_path / "agent.zip", "--json"]
    written = json.loads(cli(*command)[1])
    assert cli(*command)[0] == 2
    assert cli(*command, "--overwrite")[0] == 0

    model = getattr(stable_baselines3, written["algorithm"]).load(written["path"])
    plain, aided = gymnasium.make(FAST), TrainingAids(gymnasium.make(FAST), **written["aids"])
    prefetched = 0.0
    for seed in range(10):
        observation, features = plain.reset(seed=seed)[0], aided.reset(seed=seed)[0]
        for slot in range(5):
            observation, *_, expected = plain.step(agent.predict(observation)[0])
            features, *_, found = aided.step(model.predict(features, deterministic=True)[0])
            np.testing.assert_allclose(found["bits"], expected["bits"], rtol=1e-5, atol=1e-6)
            prefetched += found["bits"].sum() * (slot < 4)
    assert prefetched > 0
