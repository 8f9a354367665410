"""`lp-gym solve`."""

import math
from typing import Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


def solve(
    sizes: Annotated[str | None, typer.Option(metavar="LIST", help="Each task's size: 12,5,3 or 1.5MB,200kB.")] = None,
    probabilities: Annotated[
        str | None, typer.Option(metavar="LIST", help="Each task's chance: 0.6,0.3,0.1 or 75%,25%.")
    ] = None,
    env: options.EnvId = None,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Print the optimal plan and its gain for your own tasks."""
    from lp_gym import baselines
    from lp_gym.envs.codec import describe
    from lp_gym.inputs.scenario import candidate_names

    given = [f"{key}={text}" for key, text in (("sizes", sizes), ("probabilities", probabilities)) if text]
    model = describe(options.environment(env, scenario, [*(settings or []), *given])[0])[0]
    if model.sizes is None or model.probabilities is None:
        raise InputError(
            "solve needs the sizes and probabilities of one fetch period: give --sizes 12,5,3 --probabilities "
            "0.6,0.3,0.1, or a table of candidates as --scenario."
        )
    if not model.channel.exact:
        raise InputError("A measured trace has no known optimum: use lp-gym benchmark, or a synthetic channel.")
    names = candidate_names(scenario, settings or []) if scenario and not sizes else None
    paths = options.affordable_episodes(model)
    plan, is_fixed = _mean_plan(model, paths, seed), len(model.channel.law.gains) == 1
    columns = zip(names or map(str, range(len(plan))), model.sizes, model.probabilities, plan, strict=True)
    result: dict[str, Any] = {
        "candidates": [
            dict(zip(("task", "size", "probability", "prefetched_bits"), row, strict=True)) for row in columns
        ],
        "plan_is_mean": not is_fixed,
        "optimal_energy": float(baselines.optimal_energy(model)),
        "no_prefetch_energy": float(baselines.no_prefetch_energy(model)),
        "gain": float(baselines.prefetching_gain(model)),
        "scenario": model.to_dict(),
        "seed": seed,
    }
    result["gain_db"] = 10 * math.log10(result["gain"])
    if as_json:
        output.print_json(result)
        return
    rows = [[task, *(f"{cell:.4g}" for cell in cells)] for task, *cells in map(dict.values, result["candidates"])]
    output.print_table(["task", "size (bits)", "probability", "prefetch (bits)"], rows)
    timing = f"The bits follow the gains; these are means over {paths:,} sampled episodes."
    output.print_lines(
        [
            "",
            "Spread the bits evenly over the prefetch slots." if is_fixed else timing,
            "Expected energy: {optimal_energy:.6g}; without prefetching: {no_prefetch_energy:.6g}.".format(**result),
            f"Prefetching gain: {result['gain']:.4g} ({result['gain_db']:.2f} dB).",
        ]
    )


def _mean_plan(scenario: Scenario, paths: int, seed: int) -> list[float]:
    """The bits that the optimal policy prefetches for each candidate, averaged over the gains."""
    import numpy as np

    from lp_gym import baselines
    from lp_gym.envs.vector import LivePrefetchVectorEnv

    plan = baselines.slow_plan(scenario)
    if len(scenario.channel.law.gains) > 1:
        env = LivePrefetchVectorEnv(paths, **scenario.to_dict())
        policy, observations, plan = (
            baselines.make_policy("optimal", env),
            env.reset(seed=seed)[0],
            np.zeros(len(plan)),
        )
        for _ in range(scenario.prefetch_slots):
            observations, *_, info = env.step(policy.predict(observations)[0])
            plan += info["bits"].mean(axis=0)
    return [float(bits) for bits in plan]
