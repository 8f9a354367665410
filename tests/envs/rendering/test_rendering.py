"""The three render modes, and `lp-gym play`."""

import copy
import itertools
import json
import pickle
import re
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from PIL import Image
from support import FAST, IDS, PROGRAM, SLOW, TRACE, acting, play

from lp_gym import InputError
from lp_gym.baselines import make_policy
from lp_gym.envs import VectorTrainingAids

SMALL = {"sizes": [8, 4], "probabilities": [0.75, 0.25], "num_slots": 3, "prefetch_slots": 2}
REPLAY = {"gains": [2, 0.5, 4], "task": 1}
NASTY = "[red]\x1b[2J\n$x^$"


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("lp_gym.envs.rendering.window.time.sleep", lambda _: None)


@pytest.fixture
def pygame(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    module = pytest.importorskip("pygame")
    yield module
    module.display.quit()


def halves(env):
    return np.zeros(env.action_space.shape, np.float32)


def frames(env, **reset):
    """The frames of one episode in which every action sends half of what remains."""
    env.reset(**reset)
    found, finished = [env.render()], False
    while not finished:
        finished = np.all(env.step(halves(env))[2])
        found.append(env.render())
    return found


def test_the_text_shows_an_episode_worked_by_hand():
    shown = frames(gymnasium.make(SLOW, render_mode="ansi", **SMALL), options=REPLAY)
    assert [line.split() for line in shown[1].splitlines()] == [
        line.split()
        for line in (
            "slot 2 of 3, prefetch phase; next task not yet known",
            "candidate probability sent remaining",
            "task 0 0.75 |##########----------| 4 4",
            "task 1 0.25 |#####-----          | 2 2",
            "slot 1 2",
            "gain 2 0.5",
            "energy 18",
            "energy so far: 18",
        )
    ]
    assert shown[2].startswith("slot 3 of 3, demand phase; revealed: task 1")
    assert re.search(r"task 0 +0 \|x{15} +\| +6 +0\ntask 1 +1 \|#{10} +\| +4 +0\n", shown[3])
    assert re.search(r"energy +18 +18 +0.25\nenergy so far: 36.2\n", shown[3])


def test_the_picture_draws_sent_remaining_and_wasted_bits_to_scale():
    shown = frames(gymnasium.make(SLOW, render_mode="rgb_array", **SMALL), options=REPLAY)
    colours = [(0, 114, 178), (198, 219, 236), (213, 94, 0)]
    areas = np.array([[(frame == colour).all(axis=2).sum() for colour in colours] for frame in shown])
    bits = [[0, 12, 0], [6, 6, 0], [3, 1, 6], [4, 0, 6]]
    np.testing.assert_allclose(12 * areas / areas[0].sum(), bits, atol=0.25)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_no_frame_gives_away_the_future(mode):
    env = gymnasium.make(SLOW, render_mode=mode, **SMALL)
    first, second = frames(env, options=REPLAY), frames(env, options={"gains": [2, 0.5, 90], "task": 0})
    assert [np.array_equal(*pair) for pair in zip(first, second, strict=True)] == [True, True, False, False]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_the_vector_environment_draws_what_the_single_one_does(env_id, mode):
    single = frames(gymnasium.make(env_id, render_mode=mode, num_slots=2, prefetch_slots=1), seed=3)
    vector = frames(gymnasium.make_vec(env_id, 1, render_mode=mode, num_slots=2, prefetch_slots=1), seed=3)
    np.testing.assert_equal([frame for (frame,) in vector], single)
    assert len({np.shape(frame) for frame in single}) == 1
    assert not any(np.array_equal(*pair) for pair in itertools.pairwise(single))


@pytest.mark.parametrize("autoreset_mode", ["NEXT_STEP", "SAME_STEP", "DISABLED"])
def test_each_environment_shows_its_own_episode_across_resets(autoreset_mode):
    env = gymnasium.make_vec(PROGRAM, 4, render_mode="ansi", autoreset_mode=autoreset_mode)
    env.reset(seed=0)
    spent, ended, endings = np.zeros(4), np.zeros(4, bool), 0
    for _ in range(120):
        restarted = ended
        _, rewards, ended, *_ = env.step(halves(env))
        if autoreset_mode == "DISABLED":
            env.reset(options={"reset_mask": ended})
        spent = np.where(restarted if autoreset_mode == "NEXT_STEP" else ended, 0, spent - rewards)
        endings += ended.sum()
        np.testing.assert_allclose([float(frame.split()[-1]) for frame in env.render()], spent, rtol=0.006)
    assert endings > 8


def test_a_wide_long_scenario_fits_in_a_frame_and_loses_no_bits():
    keywords = {"num_candidates": 1000, "num_slots": 1000, "prefetch_slots": 999}
    env = gymnasium.make(FAST, render_mode="ansi", **keywords)
    env.reset(seed=0, options={"task": 777})
    for _ in range(999):
        env.step(halves(env))
    lines = env.render().splitlines()
    rows = [line for line in lines if "|" in line]
    assert len(lines) < 20 and max(map(len, lines)) <= 80
    assert rows[-2].startswith("task 777") and rows[-1].startswith("989 others")
    assert sum(float(row.split()[-2]) for row in rows) == pytest.approx(20, rel=0.01)
    env = gymnasium.make(FAST, render_mode="rgb_array", **keywords)
    env.reset(seed=0)
    assert env.render().shape == (528, 400, 3)


def test_task_names_stay_text(tmp_path):
    graph = {"start": "a", "tasks": {"a": {"size": 1, "next": {NASTY: 1}}, NASTY: {"size": 2}}}
    (tmp_path / "graph.json").write_text(json.dumps(graph))
    text = frames(gymnasium.make(PROGRAM, program=str(tmp_path / "graph.json"), render_mode="ansi"))[-1]
    assert r"revealed: [red]\x1b[2J\n$x^$" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_misuse_is_named(make):
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="ansi, rgb_array, human"):
        make(FAST, render_mode="png")
    with pytest.raises(ResetNeeded):
        make(FAST, render_mode="ansi").unwrapped.render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert make(FAST).unwrapped.render() is None


@pytest.mark.parametrize("mode", ["ansi", "rgb_array", "human"])
@pytest.mark.parametrize("make", [gymnasium.make, lambda *args, **kw: gymnasium.make_vec(*args, 2, **kw)])
def test_a_copy_made_mid_episode_draws_the_same(mode, make, request):
    if mode == "human":
        request.getfixturevalue("pygame")
    env = make(PROGRAM, render_mode=mode)
    env.reset(seed=0), env.step(halves(env)), env.render()
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    results = [(each.step(halves(env)), each.render()) for each in twins]
    np.testing.assert_equal(results[:2], [results[2]] * 2)


@pytest.mark.parametrize("has_pygame", [True, False])
@pytest.mark.parametrize("mode", ["ansi", "rgb_array", "human"])
def test_the_checkers_have_no_warning_without_a_display(mode, has_pygame, monkeypatch):
    from stable_baselines3.common import env_checker

    if not has_pygame:
        monkeypatch.setitem(sys.modules, "pygame", None)
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(PROGRAM, render_mode=mode).unwrapped)
        env_checker.check_env(gymnasium.make(PROGRAM, render_mode=mode), skip_render_check=False)


def test_the_human_mode_prints_text_without_pygame(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygame", None)
    assert set(frames(gymnasium.make(FAST, render_mode="human"), seed=1)) == {None}
    out, err = capsys.readouterr()
    assert out == "".join(f"{text}\n" for text in frames(gymnasium.make(FAST, render_mode="ansi"), seed=1))
    assert err.count('pip install ".[render]"') == 1


def test_the_human_mode_shows_the_picture_until_the_window_is_closed(pygame):
    env = gymnasium.make(FAST, render_mode="human")
    env.reset(seed=1), env.step(halves(env))
    on_screen = pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)
    np.testing.assert_equal(on_screen, frames(gymnasium.make(FAST, render_mode="rgb_array"), seed=1)[1])
    pygame.event.post(pygame.event.Event(pygame.QUIT))
    env.step(halves(env)), env.step(halves(env))
    assert not pygame.display.get_init()

    many = gymnasium.make_vec(FAST, 100, render_mode="human")
    many.reset()
    assert pygame.display.get_surface().get_size() == (3 * on_screen.shape[1], 2 * on_screen.shape[0])
    many.close()
    assert not pygame.display.get_init()


@pytest.mark.parametrize("vector", [False, True])
def test_record_video_writes_every_frame(vector, tmp_path):
    moviepy = pytest.importorskip("moviepy.video.io.VideoFileClip")
    if vector:
        env = gymnasium.wrappers.vector.RecordVideo(
            gymnasium.make_vec(FAST, 2, render_mode="rgb_array"), str(tmp_path / "videos")
        )
    else:
        env = gymnasium.wrappers.RecordVideo(gymnasium.make(FAST, render_mode="rgb_array"), str(tmp_path / "videos"))
    shown = frames(env, seed=0)
    env.close()
    (path,) = (tmp_path / "videos").glob("*.mp4")
    with moviepy.VideoFileClip(str(path)) as clip:
        assert round(clip.duration * clip.fps) == len(shown)
        assert clip.size[0] * clip.size[1] * 3 == np.size(shown[0])


def test_sb3_tiles_the_frames_of_the_vector_environment():
    from lp_gym.agents import SB3VecEnv

    plain = gymnasium.make_vec(FAST, 2, autoreset_mode="SAME_STEP", render_mode="rgb_array")
    env = SB3VecEnv(VectorTrainingAids(plain))
    env.reset()
    np.testing.assert_equal(env.render(), np.concatenate(plain.render()))


def test_drawing_libraries_load_only_for_a_frame():
    code = """
import sys, gymnasium
env = gymnasium.make("lp_gym:LivePrefetch/Fast-v0", render_mode="rgb_array")
env.reset()
assert not {"PIL", "pygame"} & sys.modules.keys()
env.render()
assert not {"matplotlib", "torch", "pygame"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("env_id", IDS)
def test_play_reports_the_episode_that_the_seed_gives(env_id, cli):
    status, out, _ = cli("play", "--env", env_id, "--seed", 4, "--json")
    results = json.loads(out)["results"]
    assert status == 0
    assert results[-1]["policy"] == {TRACE: "markov-optimal", "LivePrefetch/Replay-v0": "calibrated"}.get(
        env_id, "optimal"
    )
    env = gymnasium.make(env_id, split="test")
    for result in results:
        observations, infos = play(env, acting(make_policy(result["policy"], env)), seed=4)
        assert [slot["energy"] for slot in result["slots"]] == [info["energy"] for info in infos]
        gains = observations[:-1, env.action_space.shape[0] + 1]
        assert [slot["gain"] for slot in result["slots"]] == pytest.approx(gains)
        assert result["energy"] == pytest.approx(sum(info["energy"] for info in infos))


def test_play_shows_battery_and_misses_apart_from_the_cost(cli):
    arguments = ["play", "--env", "Radio-v0", "--set", "sizes=[1e6]", "--set", "probabilities=[1]"]
    arguments += ["--policy", "no-prefetch"]
    (result,), text = json.loads(cli(*arguments, "--json")[1])["results"], cli(*arguments)[1]
    radio = gymnasium.make("LivePrefetch/Radio-v0").unwrapped.scenario.energy
    assert result["battery_energy"] == pytest.approx((radio.peak_draw + radio.circuit_power_watts) * 0.01)
    assert result["energy"] == pytest.approx(result["battery_energy"] + 1e-6 * result["slots"][-1]["late_bits"])
    assert result["missed_share"] == 1
    assert "cost in mJ" in text
    assert f"{1e3 * result['battery_energy']:.3g}" in text.partition("of it, battery")[2].splitlines()[0]


def test_play_writes_a_gif_of_a_users_policy_and_candidates(cli, tmp_path, monkeypatch):
    from lp_gym.envs.rendering import picture

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "eager_policy.py").write_text("def act(observation):\n    return [1.0, 1.0]\n")
    (tmp_path / "tasks.csv").write_text("task,size,probability\nmap,3,0.5\nphoto,5,0.5\n")
    drawn, draw = [], picture.draw
    monkeypatch.setattr(picture, "draw", lambda *given: drawn.append(given) or draw(*given))
    policies = ["--policy", "eager_policy:act", "--policy", "optimal"]
    status, out, _ = cli("play", "--env", SLOW, "--scenario", "tasks.csv", *policies, "--out", "new/play.gif")
    assert status == 0
    assert re.search(r"1 +prefetch +1 +64 \(8\)", out)
    assert {tuple(row.name for row in scene.rows) for scene, *_ in drawn} == {("map", "photo")}
    assert {top_energy for *_, top_energy in drawn} == {64}
    with Image.open("new/play.gif") as gif:
        assert (gif.n_frames, gif.width) == (6, 800)


def test_play_thins_a_long_episode_and_keeps_its_end(cli, tmp_path, monkeypatch):
    from lp_gym.envs.rendering import picture

    drawn, draw = [], picture.draw
    monkeypatch.setattr("lp_gym.cli.play._MAX_FRAMES", 10)
    monkeypatch.setattr(picture, "draw", lambda scene, *rest: drawn.append(scene.status) or draw(scene, *rest))
    cli("play", "--set", "num_slots=31", "--policy", "no-prefetch", "--out", tmp_path / "long.gif")
    assert [status.split(" of ")[0] for status in drawn] == [
        *(f"slot {n}" for n in range(1, 31, 4)),
        "finished",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "play.mp4"], ".gif"),
        (["--policy", "nobody"], "nobody"),
        (["--policy", "random"] * 13, "At most 12"),
        (["--window"], 'pip install ".[render]"'),
    ],
)
def test_play_names_a_mistake_in_one_line(arguments, cause, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    status, out, err = cli("play", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
