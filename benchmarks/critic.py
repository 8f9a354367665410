"""The error of SAC's critic against the true values while it trains: python benchmarks/critic.py

It prints the table of docs/tutorials/critic.md, and draws its figure.
"""

import argparse
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure
from stable_baselines3 import SAC
from stable_baselines3.common.env_util import make_vec_env

from lp_gym.baselines import Optimum
from lp_gym.evaluation import PolicyValues

ENV, TASKS = "LivePrefetch/Fast-v0", {"sizes": [12, 5, 3], "probabilities": [0.6, 0.3, 0.1]}
UNIT = 50  # Of energy, in which the rewards are given.
FADE = 0.3  # One gain in eight is lower.
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "critic.png"


def make_env():
    return gymnasium.wrappers.TransformReward(gymnasium.make(ENV, **TASKS), lambda reward: reward / UNIT)


def measured(model, episodes, futures):
    """Three energies for each state that the policy meets: with its own action, and with a random one."""
    envs = gymnasium.make_vec(ENV, episodes, **TASKS)
    visited = [envs.reset(seed=99)[0]]
    for _ in range(4):
        visited.append(envs.step(model.predict(visited[-1])[0])[0])
    states = np.concatenate(visited)
    actions = np.stack([model.predict(states)[0], np.random.default_rng(0).uniform(-1, 1, (len(states), 3))])
    with torch.no_grad():
        twins = model.critic(*(torch.tensor(each).float() for each in (np.tile(states, (2, 1)), np.vstack(actions))))
    return pd.DataFrame(
        {
            "action": np.repeat(["own", "random"], len(states)),
            "slot": np.tile(np.arange(len(states)) // episodes + 1, 2),
            "gain": np.tile(states[:, 4], 2),
            "critic": -UNIT * torch.minimum(*twins).numpy().ravel(),
            "policy": PolicyValues(envs, model, deterministic=False, futures=futures)
            .action_value(states, actions)
            .ravel(),
            "optimum": Optimum(envs).action_value(states, actions).ravel(),
        }
    )


def trained(seed, steps, points):
    envs = make_vec_env(make_env, 8, seed=seed)
    settings = {"gamma": 1.0, "ent_coef": 1e-3, "learning_rate": 1e-3, "policy_kwargs": {"net_arch": [64, 64]}}
    model = SAC("MlpPolicy", envs, seed=seed, device="cpu", **settings)
    for point in range(1, points + 1):
        model.learn(steps // points, reset_num_timesteps=False)
        episodes = 300 if point == points else 60
        yield measured(model, episodes, futures=16).assign(seed=seed, steps=model.num_timesteps)


def optimism(rows, truth="policy"):
    """By how much the critic's energy falls short of the true one, as a share of that."""
    return 1 - rows["critic"].sum() / rows[truth].sum()


def draw(rows, last):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    in_time, by_gain = figure.subplots(1, 2, sharey=True)
    for truth, label, colour in (("policy", "against its policy's Q", "#0072b2"), ("optimum", "against Q*", "#e69f00")):
        curves = rows[rows["action"] == "own"].groupby(["steps", "seed"]).apply(optimism, truth).unstack()
        in_time.plot(100 * curves, color=colour, marker=".")[0].set_label(label)
    bins = pd.cut(last["gain"], [0, 0.15, FADE, 0.6, 1.2, np.inf])
    for action, colour in (("own", "#0072b2"), ("random", "#cc79a7")):
        groups = last[last["action"] == action].groupby([bins, "seed"], observed=True)
        gains, errors = groups["gain"].median().unstack(), groups.apply(optimism).unstack()
        by_gain.semilogx(gains, 100 * errors, color=colour, marker=".")[0].set_label(f"{action} actions")
    in_time.set(xlabel="steps", ylabel="the critic's optimism, %", title="Its own actions, while it trains")
    in_time.locator_params(axis="x", nbins=5)
    by_gain.set(xlabel="the slot's gain", title="At the end, against its policy's Q")
    for axes in (in_time, by_gain):
        axes.axhline(0, color="#57606a", linewidth=0.8)
        axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    rows = pd.concat(
        [each for seed in range(1, arguments.seeds + 1) for each in trained(seed, arguments.steps, 8)],
        ignore_index=True,
    )
    last = rows[rows["steps"] == rows["steps"].max()]
    own = last[last["action"] == "own"]
    parts = {
        "its own actions": own,
        f"its own, at a gain below {FADE}": own[own["gain"] < FADE],
        "its own, at any other gain": own[own["gain"] >= FADE],
        "random actions": last[last["action"] == "random"],
        f"random, at a gain below {FADE}": last[(last["action"] == "random") & (last["gain"] < FADE)],
    }
    for name, part in parts.items():
        by_seed = (part.groupby("seed").apply(optimism, truth) for truth in ("policy", "optimum"))
        print(f"| {name} |", " | ".join(", ".join(f"{each:z.0%}" for each in column) for column in by_seed), "|")
    draw(rows, last)


if __name__ == "__main__":
    main()
