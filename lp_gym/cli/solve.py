"""`lp-gym solve`."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program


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
    from lp_gym.envs.spaces import describe
    from lp_gym.inputs.scenarios.request import candidate_names

    given = [f"{key}={text}" for key, text in (("sizes", sizes), ("probabilities", probabilities)) if text]
    model = describe(options.environment(env, scenario, [*(settings or []), *given])[0])[0]
    if not model.channel.exact:
        raise InputError("A measured trace has no known optimum: use lp-gym benchmark, or a synthetic channel.")
    if isinstance(model.source, Program):
        key, note = "tasks", "Each row is the fetch period during which that task runs; periods counts them an episode."
        rows = _program_rows(model, model.source)
    elif model.sizes is None or model.probabilities is None:
        raise InputError(
            "solve needs your tasks: give --sizes 12,5,3 --probabilities 0.6,0.3,0.1, or as --scenario a table of "
            "candidates or a program."
        )
    else:
        key, note = "candidates", "Spread the bits evenly over the prefetch slots."
        paths = options.affordable_episodes(model)
        if len(model.channel.law.gains) > 1:
            note = f"The bits follow the gains; these are means over {paths:,} sampled episodes."
        names = candidate_names(scenario, settings or []) if scenario and not sizes else None
        columns = names or map(str, range(len(model.sizes))), model.sizes, model.probabilities
        rows = _records(("task", "size", "probability", "prefetched_bits"), *columns, _mean_plan(model, paths, seed))
    best, waiting = float(baselines.optimal_energy(model)), float(baselines.no_prefetch_energy(model))
    gain = float(baselines.prefetching_gain(model))
    result = {key: rows, "note": note, "optimal_energy": best, "no_prefetch_energy": waiting, "gain": gain}
    if as_json:
        output.print_json(result | {"gain_db": 10 * math.log10(gain), "scenario": model.to_dict(), "seed": seed})
        return
    cells = [[task, *(f"{number:.4g}" for number in numbers)] for task, *numbers in map(dict.values, rows)]
    output.print_table([name.replace("_", " ") for name in rows[0]], cells)
    energies = f"Expected energy: {best:.6g}; without prefetching: {waiting:.6g}."
    output.print_lines(["", note, energies, f"Prefetching gain: {gain:.4g} ({10 * math.log10(gain):.2f} dB)."])


def _records(names: Sequence[str], *columns: Iterable[Any]) -> list[dict[str, Any]]:
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _program_rows(scenario: Scenario, program: Program) -> list[dict[str, Any]]:
    from lp_gym.baselines import no_prefetch_energy, optimal_energy

    graph, (tasks, periods) = program.graph, program.periods()
    choices = graph.candidate_sizes[tasks], graph.probabilities[tasks]
    energies = (energy(scenario, *choices).tolist() for energy in (optimal_energy, no_prefetch_energy))
    names = [graph.names[task] for task in tasks]
    return _records(("task", "periods", "optimal_energy", "no_prefetch_energy"), names, periods.tolist(), *energies)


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
