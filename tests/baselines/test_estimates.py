"""The optimum and the baselines where the phone is shown only an estimate of its gain."""

import json

import gymnasium
import numpy as np
import pytest
from support import FAST, GAMMA, ROOT, TWO_STATES

from lp_gym import InputError, Scenario, baselines
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.evaluation.plans import Plans
from lp_gym.evaluation.playing.player import Player
from lp_gym.model.episodes import draw_episodes

CASES = json.loads((ROOT / "tests" / "reference_edge.json").read_text())["estimates"]
TASKS = {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1]}
NOISE, DELAY = {"noise_db": 3}, {"delay": 1}
FLIPPING = TWO_STATES | {"transitions": [[0.2, 0.8], [0.9, 0.1]]}  # A low gain foretells a high one.


@pytest.mark.parametrize("case", CASES)
def test_the_reference_cases(case):
    assert baselines.optimal_energy(Scenario(**case["scenario"])) == pytest.approx(case["optimal_energy"], rel=2e-5)


@pytest.mark.parametrize(
    ("channel", "estimate", "gain"),
    [(GAMMA, DELAY, 0.5), (GAMMA, NOISE | DELAY, 0.5), ({"kind": "constant", "gain": 3}, NOISE, 3)],
)
def test_an_estimate_that_says_nothing_is_a_constant_channel(channel, estimate, gain):
    constant = baselines.optimal_energy(Scenario(**TASKS, channel={"kind": "constant", "gain": gain}))
    assert baselines.optimal_energy(Scenario(**TASKS, channel=channel, estimate=estimate)) == pytest.approx(constant)


@pytest.mark.parametrize(
    ("channel", "estimate"),
    [
        (GAMMA | {"shape": 5}, NOISE),
        (TWO_STATES, DELAY),
        (FLIPPING, DELAY),
        (TWO_STATES | {"transitions": [[0.4, 0.6]] * 2}, NOISE),
    ],
)
def test_values_are_what_the_optimal_policy_pays_at_the_true_gains(channel, estimate):
    keywords = {"channel": channel, "estimate": estimate, "gain_history": 2, "num_slots": 4, "prefetch_slots": 2}
    envs = gymnasium.make_vec(FAST, 8000, **TASKS, **keywords)
    policy, optimum, seen = baselines.make_policy("optimal", envs), baselines.Optimum(envs), envs.reset(seed=0)[0]
    values, is_high, spent = optimum.value(seen), seen[:, 4] > 1, 0
    for _ in range(4):
        action = policy.predict(seen)[0]
        assert optimum.action_value(seen[:20], action[:20]) == pytest.approx(optimum.value(seen[:20]), rel=1e-4)
        seen, reward, *_ = envs.step(action)
        spent -= reward
    best = baselines.optimal_energy(envs.unwrapped.scenario)
    for errors in ((spent - values)[is_high], (spent - values)[~is_high], values - best):
        assert abs(errors.mean()) < 4 * errors.std() / len(errors) ** 0.5


@pytest.mark.parametrize(
    "keywords",
    [
        {"channel": TWO_STATES, "estimate": NOISE},
        {"channel": TWO_STATES, "estimate": NOISE | DELAY},
        {"channel": GAMMA, "estimate": DELAY, "radio": {"bandwidth_hz": 300}},
    ],
)
def test_elsewhere_true_gains_give_a_bound_and_no_optimum_is_claimed(keywords):
    scenario = Scenario(**TASKS, **keywords, prefetch_slots=3)
    truly = Scenario(**TASKS, **keywords | {"estimate": None}, prefetch_slots=3)
    assert not has_optimum(scenario) and baselines.policy_names(scenario)[-1] == "markov-optimal"
    assert baselines.lower_bound_energy(scenario) == baselines.optimal_energy(truly)
    for refused in (baselines.optimal_energy, baselines.no_prefetch_energy, baselines.Optimum):
        with pytest.raises(InputError, match="estimate"):
            refused(scenario)


def test_a_radio_on_a_constant_channel_loses_nothing_to_an_estimate():
    noisy, true = (Scenario(sizes=[9e4], probabilities=[1], radio={}, estimate=each) for each in (NOISE, None))
    assert baselines.optimal_energy(noisy) == baselines.optimal_energy(true)


def test_the_papers_policies_believe_the_shown_gain_and_ours_do_not():
    noisy, true = (Scenario(**TASKS, channel=GAMMA, estimate=each) for each in (NOISE, None))
    fade = [0.6, 0.25, 0.15, 0, 0.05, 0.6, 0.3, 0.1]
    sent = {
        name: [baselines.make_policy(name, each).predict(fade)[0][0] + 1 for each in (noisy, true)]
        for name in ("conservative", "optimal", "most-likely")
    }
    assert sent["conservative"][0] == sent["conservative"][1]
    assert all(sent[name][0] > 1.5 * sent[name][1] for name in ("optimal", "most-likely"))


@pytest.mark.parametrize(
    "keywords",
    [
        {"channel": GAMMA, "estimate": NOISE},
        {"channel": TWO_STATES, "estimate": DELAY},
        {"channel": {"kind": "trace"}, "estimate": NOISE | DELAY},
        {"channel": GAMMA, "estimate": NOISE, "num_phones": 2},
        {"channel": GAMMA, "estimate": NOISE, "radio": {"bandwidth_hz": 3000}, "cpu": {}},  # No request is cut.
    ],
)
def test_no_baseline_notices_a_change_of_the_true_gains_beneath_the_estimate(keywords):
    """Scoring hands its players whole episodes, true gains and all."""
    env = gymnasium.make(FAST, **TASKS, **keywords, num_slots=4, prefetch_slots=2, gain_history=1)
    scenario = env.unwrapped.scenario
    episodes = draw_episodes(scenario, np.random.default_rng(0), 3)
    if scenario.estimate.noise_db:
        hidden = episodes._replace(gains=4 * episodes.gains, history=4 * episodes.history, noise=episodes.noise / 4)
    else:  # The last decision is made in slot 2, before its gain is shown.
        hidden = episodes._replace(gains=episodes.gains * [1, 1, 4, 4])
    shown = episodes._replace(gains=4 * episodes.gains)

    def actions(name, each):
        return Player(name, name, env).play(each, Plans(scenario, each))[:, :3].tolist()

    for name in baselines.policy_names(env):
        assert actions(name, hidden) == actions(name, episodes), name
    assert actions("conservative", shown) != actions("conservative", episodes)
