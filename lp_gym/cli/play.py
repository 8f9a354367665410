"""`lp-gym play`."""

import io
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

    from lp_gym.envs.rendering.scene import Scene
    from lp_gym.envs.rendering.viewer import Viewer
    from lp_gym.envs.single import LivePrefetchEnv

_MAX_POLICIES = 12
_MAX_FRAMES = 120
_FRAME_SECONDS, _LAST_FRAME_SECONDS = 1.0, 3.0


class _Episode(NamedTuple):
    """What one policy did."""

    policy: str
    slots: list[dict[str, Any]]
    scenes: list["Scene"]
    energy: float


def play(
    env: options.EnvId = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="POLICY",
            help="A baseline, ppo, a run folder, a quoted pattern of run folders, or module:attribute. "
            "Repeat it for more. Default: no-prefetch, conservative (on a replay, trusting) and the best baseline.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write an animated .gif file.")] = None,
    window: Annotated[bool, typer.Option("--window", help="Show the animation in a window.")] = False,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
    stochastic: options.Stochastic = False,
) -> None:
    """Show policies side by side on one episode."""
    from lp_gym.baselines import policy_names
    from lp_gym.envs.rendering.window import Window
    from lp_gym.envs.spaces import describe, env_id_of
    from lp_gym.evaluation.playing.loading import expand, plain_env
    from lp_gym.files import write_atomically
    from lp_gym.inputs.scenarios.request import candidate_names

    if out is not None and out.suffix.lower() != ".gif":
        raise InputError(f"--out writes a GIF, so its name must end in .gif, not {out.name!r}.")
    target, split = options.environment(env, scenario, settings, policy or [])
    policies = [name for given in policy or [] for name in expand(given)]
    baselines = policy_names(target)
    policies = policies or ["no-prefetch", "trusting" if "trusting" in baselines else "conservative", baselines[-1]]
    if len(policies) > _MAX_POLICIES:
        raise InputError(f"At most {_MAX_POLICIES} policies fit side by side, not {len(policies)}: name fewer.")
    screen = Window(1 / _FRAME_SECONDS)
    if window:
        screen.open()
    model, spaces = describe(target)
    stage = plain_env(model, spaces, render_mode="ansi", split=split)
    names = candidate_names(scenario, settings or []) if model.sizes is not None else None
    if names is not None and len(names) != model.num_candidates:  # --set replaced the table's candidates.
        names = None
    episodes = [_episode(stage, name, seed, names, stochastic) for name in policies]

    frames = _frames(stage.viewer, episodes) if out is not None or window else []
    if out is not None:
        write_atomically(out, _gif(frames))
    if as_json:
        results = [{"policy": each.policy, **_figures(each), "slots": each.slots} for each in episodes]
        output.print_json(
            {"env": env_id_of(target), "scenario": stage.scenario.to_dict(), "seed": seed, "results": results}
        )
    else:
        output.print_lines([f"{env_id_of(target)}, seed {seed}", ""])
        _print_slots(episodes, model.is_cell)
        output.print_lines(["", "One episode does not rank policies; lp-gym benchmark does."])
    if window:
        for frame in frames:
            screen.show(frame.convert("RGB"))
        time.sleep(_LAST_FRAME_SECONDS)
        screen.close()


def _episode(env: "LivePrefetchEnv", policy: str, seed: int, names: list[str] | None, stochastic: bool) -> _Episode:
    from lp_gym.evaluation.playing.lineup import agent_warnings
    from lp_gym.evaluation.playing.player import Manner, Player

    assert env.viewer is not None
    scenario = env.scenario
    player = Player(policy, policy, env, seed, Manner(deterministic=not stochastic))
    env.reset(seed=seed)
    finished = False
    assert env.session.world is not None
    (actions,) = player.play(env.session.world.episodes)
    for warning in [*player.warnings, *agent_warnings(player, scenario)]:
        warnings.warn(warning, stacklevel=1)
    scene = env.viewer.scene(0, names)
    slots: list[dict[str, Any]] = []
    scenes, stride = [scene], 1
    while not finished:
        _, reward, finished, _, info = env.step(actions[len(slots)])
        period, slot = divmod(len(slots), scenario.num_slots)
        slots.append(
            {
                "period": period + 1,
                "slot": slot + 1,
                "phase": "prefetch" if slot < scenario.prefetch_slots else "demand",
                "gain": env.episodes.gains[0, ..., len(slots)].tolist(),  # On a cell, this and the bits are lists.
                "bits": info["bits"].sum(axis=-1).tolist(),
                "energy": 0.0 - float(reward),
            }
            | {name: info[name].tolist() for name in ("late_bits", "local_bits", "airtime") if name in info}
        )
        scene = env.viewer.scene(0, names)
        if len(scenes) == _MAX_FRAMES:  # A long episode keeps every second frame, then every fourth.
            scenes, stride = scenes[::2], 2 * stride
        if finished or len(slots) % stride == 0:
            scenes.append(scene)
    return _Episode(policy, slots, scenes, sum(slot["energy"] for slot in slots))


def _frames(viewer: "Viewer", episodes: list[_Episode]) -> list["Image"]:
    from lp_gym.envs.rendering import picture

    top_energy = max(slot.energy or 0.0 for episode in episodes for scene in episode.scenes for slot in scene.slots)
    frames = []
    for scenes in zip(*(episode.scenes for episode in episodes), strict=True):
        panels = [viewer.picture(scene, each.policy, top_energy) for scene, each in zip(scenes, episodes, strict=True)]
        frames.append(picture.side_by_side(panels).quantize())
    return frames


def _gif(frames: list["Image"]) -> bytes:
    seconds = [max(min(_FRAME_SECONDS, 20 / len(frames)), 0.2)] * (len(frames) - 1) + [_LAST_FRAME_SECONDS]
    file, durations = io.BytesIO(), [round(1000 * each) for each in seconds]
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return file.getvalue()


def _figures(episode: _Episode) -> dict[str, float]:
    """Named as in a result: `energy` is the cost, with any fine."""
    totals = episode.scenes[-1].totals
    if totals.name == "energy":
        return {"energy": episode.energy}
    return {
        "energy": episode.energy,
        "battery_energy": totals.battery / totals.per_joule,
        "missed_share": totals.missed,
    }


def _print_slots(episodes: list[_Episode], is_cell: bool) -> None:
    from lp_gym.envs.rendering.scene import figure

    totals = [episode.scenes[-1].totals for episode in episodes]
    name, unit, has_periods = totals[0].name, totals[0].unit, episodes[0].slots[-1]["period"] > 1
    header = ["period.slot" if has_periods else "slot", "phase", *([] if is_cell else ["gain"])]

    def cell(slot: dict[str, Any]) -> str:
        cost, air = figure(totals[0].per_joule * slot["energy"]), slot.get("airtime")
        if air is None:
            return f"{cost} ({figure(slot['bits'])})"
        return f"{cost} (phone {air.index(max(air))}: {max(air) / len(air):.0%})" if any(air) else cost

    rows = []
    for slots in zip(*(episode.slots for episode in episodes), strict=True):
        first = slots[0]
        clock = f"{first['period']}.{first['slot']}" if has_periods else first["slot"]
        rows.append([clock, first["phase"], *([] if is_cell else [figure(first["gain"])]), *map(cell, slots)])
    sums = {"total": [figure(each.cost) for each in totals]}
    if name == "cost":
        sums["of it, battery"] = [figure(each.battery) for each in totals]
        sums["deadlines missed"] = [f"{each.missed:.0%}" for each in totals]
        sums["late bits"] = [figure(each.late_bits) for each in totals]
    if "local_bits" in episodes[0].slots[0]:
        sums["bits computed"] = [figure(each.local_bits) for each in totals]
    rows += [[label, *[""] * (len(header) - 1), *values] for label, values in sums.items()]

    what = f"mean {name} a phone" if is_cell else name
    aside = (
        "who had most of the air" if is_cell else "the bits that it sent" + " or computed" * ("bits computed" in sums)
    )
    output.print_lines([f"Each policy's {what}{f' in{unit}' if unit else ''}, and in brackets {aside}."])
    if name == "cost":
        output.print_lines(["The cost is the battery's energy plus the fine for late bits."])
    output.print_table([*header, *(each.policy for each in episodes)], rows)
