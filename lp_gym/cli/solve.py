"""`lp-gym solve`."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program

_TITLES = {"size": "size (bits)", "prefetched_bits": "prefetched (bits)"}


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
    from lp_gym.baselines.optimum.selection import has_optimum, require_known_law
    from lp_gym.envs.spaces import describe
    from lp_gym.inputs.scenarios.request import candidate_names
    from lp_gym.inputs.tasks.quantities import refuse_mixed_units

    refuse_mixed_units("--sizes", (sizes or "").strip("[] ").split(","))
    given = [f"{key}={text}" for key, text in (("sizes", sizes), ("probabilities", probabilities)) if text]
    model = describe(options.environment(env, scenario, [*(settings or []), *given])[0])[0]
    model.require_one_phone("lp-gym solve")
    require_known_law(model)
    has_radio = model.radio is not None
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
        paths = min(max(400_000 // max(model.prefetch_slots, 1), 2), 1000 if has_radio else 4000)
        if len(model.channel.law.gains) > 1:
            note = f"The bits follow the gains; these are means over {paths:,} sampled episodes."
        names = candidate_names(scenario, settings or []) if scenario and not sizes else None
        columns = names or map(str, range(len(model.sizes))), model.sizes, model.probabilities
        rows = _records(("task", "size", "probability", "prefetched_bits"), *columns, _mean_plan(model, paths, seed))
    best, waiting = float(baselines.lower_bound_energy(model)), float(baselines.no_prefetch_energy(model))
    gain, is_exact = waiting / best if best else 1.0, has_optimum(model)
    least = "optimal_energy" if is_exact else "lower_bound"
    rows = [{least if name == "optimal_energy" else name: value for name, value in row.items()} for row in rows]
    result = {key: rows, "note": note, least: best, "no_prefetch_energy": waiting, "gain": gain}
    if as_json:
        output.print_json(result | {"gain_db": 10 * math.log10(gain), "scenario": model.to_dict(), "seed": seed})
    else:
        _print(rows, note, best, waiting, is_exact, has_radio)


def _print(rows: list[dict[str, Any]], note: str, best: float, waiting: float, is_exact: bool, has_radio: bool) -> None:
    factor, unit = (1000.0, " mJ") if has_radio else (1.0, "")
    factors = dict.fromkeys(("optimal_energy", "lower_bound", "no_prefetch_energy"), factor)
    titles = {name: name.replace("_", " ") + " (mJ)" * (has_radio and name in factors) for name in rows[0]}
    titles |= {name: title for name, title in _TITLES.items() if name in titles}
    cells = [[row["task"], *(f"{factors.get(name, 1) * row[name]:.4g}" for name in list(row)[1:])] for row in rows]
    output.print_table(list(titles.values()), cells)
    gain, at_least, at_most = waiting / best if best else 1.0, *(("", "") if is_exact else ("at least ", "at most "))
    energies = (
        f"Expected energy: {at_least}{factor * best:.6g}{unit}; without prefetching: {factor * waiting:.6g}{unit}."
    )
    output.print_lines(["", note, energies, f"Prefetching gain: {at_most}{gain:.4g} ({10 * math.log10(gain):.2f} dB)."])
    if not is_exact:
        output.print_lines(["A radio on a channel with memory has only a lower bound. The plan is markov-optimal's."])


def _records(names: Sequence[str], *columns: Iterable[Any]) -> list[dict[str, Any]]:
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _program_rows(scenario: Scenario, program: Program) -> list[dict[str, Any]]:
    from lp_gym.baselines import lower_bound_energy, no_prefetch_energy

    graph, (tasks, periods) = program.graph, program.periods()
    choices = graph.candidate_sizes[tasks], graph.probabilities[tasks]
    energies = (energy(scenario, *choices).tolist() for energy in (lower_bound_energy, no_prefetch_energy))
    names = [graph.names[task] for task in tasks]
    return _records(("task", "periods", "optimal_energy", "no_prefetch_energy"), names, periods.tolist(), *energies)


def _mean_plan(scenario: Scenario, paths: int, seed: int) -> list[float]:
    """The bits that the optimal policy prefetches for each candidate, averaged over the gains."""
    import numpy as np

    from lp_gym.baselines import slow_plan
    from lp_gym.baselines.optimum.planning import demand_shares
    from lp_gym.baselines.optimum.selection import solver_for
    from lp_gym.envs.state import State
    from lp_gym.model.episodes import draw_episodes

    planner, is_constant = solver_for(scenario), len(scenario.channel.law.gains) == 1
    if is_constant and planner.is_scale_free:
        return [float(bits) for bits in slow_plan(scenario)]
    episodes = draw_episodes(scenario, np.random.default_rng(seed), 1 if is_constant else paths).of_phone(0)
    sizes, chances, instance = episodes.sizes[:, 0], episodes.probabilities[:, 0], np.zeros_like(episodes.periods)
    plan = planner.plan(sizes[:1], chances[:1]) if scenario.prefetch_slots and scenario.demand_slots else None
    remaining, sent = sizes, np.zeros(sizes.shape)
    for slot in range(scenario.prefetch_slots):
        state, later = (
            State(remaining, chances, instance + slot, episodes.gains[:, slot]),
            scenario.num_slots - slot - 1,
        )
        bits = remaining * (plan.shares(slot, instance, state) if plan else demand_shares(planner, state, later))
        remaining, sent = remaining - bits, sent + bits
    return [float(bits) for bits in sent.mean(axis=0)]
