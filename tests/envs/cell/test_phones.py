"""Edge-v0, and phones that differ."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from lp_gym import InputError

EDGE = "LivePrefetch/Edge-v0"


def snrs(**keywords):
    return [10 * np.log10(phone.energy.snr) for phone in gymnasium.make(EDGE, **keywords).unwrapped.scenario.phones]


def test_edge_has_four_phones_from_near_to_far():
    env = gymnasium.make(EDGE).unwrapped
    assert snrs() == pytest.approx([26, 22, 18, 14])
    assert [(phone.total_bits, phone.processor.capacity) for phone in env.scenario.phones] == [(320_000, 30_000)] * 4
    check_env(env, skip_render_check=True)


def test_what_the_user_states_wins_over_the_ids_spread():
    assert snrs(num_phones=3) == pytest.approx([26, 20, 14])
    assert snrs(radio={"snr_db": 10}) == pytest.approx([10] * 4)
    assert snrs(phones=[{"radio": {"snr_db": 5}}, {"radio": {"snr_db": 30}}]) == pytest.approx([5, 30])
    assert gymnasium.make(EDGE, sizes=["10 kB", "5 kB"]).unwrapped.scenario.total_bits == 120_000


def test_an_observation_shows_only_the_traits_in_which_phones_differ():
    def traits(env_id, **keywords):
        env = gymnasium.make(env_id, **keywords)
        return env.reset(seed=0)[0].reshape(env.unwrapped.scenario.num_phones, -1)[:, 10:]

    assert traits("LivePrefetch/Cell-v0").size == traits(EDGE, radio={"snr_db": 20}).size == 0
    np.testing.assert_allclose(traits(EDGE)[:, 0], 10 ** (np.array([0, -4, -8, -12]) / 10), rtol=1e-6)
    slow = traits(EDGE, radio={"snr_db": 20}, phones=[{}, {"cpu": {"max_hz": 1.5e8}}])
    np.testing.assert_allclose(slow, [[1], [0.5]])


def test_each_phone_plays_its_own_recording(tmp_path):
    for name, level in (("near", 4), ("far", 1)):
        (tmp_path / f"{name}.csv").write_text("gain\n" + "".join(f"{level + row % 2}\n" for row in range(200)))
    phones = [{"channel": {"kind": "trace", "path": tmp_path / f"{name}.csv"}} for name in ("near", "far")]
    envs = gymnasium.make_vec("LivePrefetch/Cell-v0", 50, phones=phones)
    gains = envs.reset(seed=0)[0].reshape(50, 2, -1)[:, :, 5]
    np.testing.assert_allclose(gains.max(axis=0) / gains.min(axis=0), [5 / 4, 2], rtol=1e-5)


def test_a_phones_replay_takes_the_options_that_stand_beside_phones(tmp_path):
    for name, task in (("a", "detect"), ("b", "track")):
        (tmp_path / f"{name}.csv").write_text("truth,detect,track\n" + f"{task},0.75,0.25\n" * 50)
    phones = [{"replay": str(tmp_path / "a.csv")}, {"replay": {"path": tmp_path / "b.csv"}}]
    env = gymnasium.make("LivePrefetch/Cell-v0", replay={"sizes": {"detect": 30, "track": 10}}, phones=phones)
    for each in (env, gymnasium.make("LivePrefetch/Cell-v0", **env.unwrapped.scenario.to_dict())):
        each.reset(seed=0)
        *_, last = [each.step(-np.ones(each.action_space.shape)) for _ in range(5)]
        assert last[-1]["bits"].sum(axis=1).tolist() == [30, 10]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"phones": [{}, {"num_slots": 6}]}, r"phones\[1\] cannot have its own num_slots"),
        ({"phones": [{}, {"radio": {"bandwidth_hz": 5e6}}]}, "must share radio.bandwidth_hz"),
        ({"phones": [{}, {"sizes": [1e4, 1e4]}]}, "must share the number of candidates"),
        ({"phones": [{}, {"radio": {"snr": 3}}]}, "Phone 1: .*snr_db"),
        ({"phones": [{}, {}], "num_phones": 3}, "lists 2 phones"),
        ({"phones": {"radio": {}}}, "must be a list"),
        ({"phones": []}, "length of phones"),
        ({"radio": None}, "cpu needs a radio"),
        ({"program": {}}, "cannot have a program"),
    ],
)
def test_what_phones_cannot_be_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(EDGE, **keywords)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_what_a_step_returned_stays(clone):
    envs = gymnasium.make_vec(EDGE, 3)
    actions = np.full((3, 16), -0.8)
    envs.reset(seed=0)
    first = envs.step(actions)
    kept, other = copy.deepcopy(first), clone(envs)
    for _ in range(8):
        np.testing.assert_equal(other.step(actions), envs.step(actions))
        np.testing.assert_equal(first, kept)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_edge_renders_its_cost_battery_and_late_bits(mode):
    env = gymnasium.make(EDGE, render_mode=mode, sizes=[3e5], probabilities=[1])
    env.reset(seed=0)
    opening, infos = env.render(), [env.step(-np.ones(4))[-1] for _ in range(5)]
    if mode == "rgb_array":
        assert env.render().shape == opening.shape and (env.render() != opening).any()
    else:
        battery = 1e3 * sum(np.mean(info["energy"] - 1e-6 * info["late_bits"]) for info in infos)
        assert f"(battery {battery:.3g} mJ" in env.render()
        assert "cost so far" in env.render() and f"{np.mean(infos[-1]['late_bits'] > 0):.0%} missed" in env.render()
