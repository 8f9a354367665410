"""`lp-gym solve`."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lp_gym.cli import options, output
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program

if TYPE_CHECKING:
    from lp_gym.evaluation.ways import Way

_ENERGIES = ("optimal_energy", "lower_bound", "no_prefetch_energy")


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
    episodes: Annotated[
        int | None,
        typer.Option(
            min=2, help="How many episodes to play for what is not exact. Default: 4,000; fewer if they are long."
        ),
    ] = None,
) -> None:
    """Print the best plan for your own tasks, and what offloading and prefetching gain."""
    from lp_gym.baselines.optimum.selection import has_optimum, is_solved
    from lp_gym.inputs.scenarios.request import candidate_names
    from lp_gym.inputs.tasks.quantities import refuse_mixed_units

    refuse_mixed_units("--sizes", (sizes or "").strip("[] ").split(","))
    given = [f"{key}={text}" for key, text in (("sizes", sizes), ("probabilities", probabilities)) if text]
    phone = _phone(*options.environment(env, scenario, [*(settings or []), *given]))
    result: dict[str, Any] = {}
    if phone.sizes is not None:
        result |= _plan(phone, candidate_names(scenario, settings or []) if scenario and not sizes else None, seed)
    if is_solved(phone):
        result |= _exact_figures(phone)
    ways: list[Way] = []
    if (phone.radio is not None or not has_optimum(phone)) and result.get("no_prefetch_energy") != 0:
        from lp_gym.evaluation.ways import compare_ways

        episodes = episodes or options.affordable_episodes(phone)
        with output.progress_bar("Playing") as progress:
            ways, notes = compare_ways(phone, episodes, seed, progress)
        result |= {"quantity": _quantity(phone), "ways": [way._asdict() for way in ways], "episodes": episodes}
        result["notes"] = [*_about_the_ways(phone, ways, episodes), *notes]
    if as_json:
        output.print_json(result | {"scenario": phone.to_dict(), "seed": seed})
    else:
        _print(phone, result, ways)


def _phone(env: Any, split: str) -> Scenario:
    """The scenario to solve; with measured data, its part to score on."""
    from lp_gym.envs.spaces import describe

    scenario = describe(env)[0]
    if scenario.num_phones > 1:
        raise InputError(
            f"lp-gym solve is for one phone, and this cell has {scenario.num_phones}: use lp-gym benchmark."
        )
    phone = scenario.phone
    is_fixed = phone.sizes is not None and phone.probabilities is not None
    if phone.source.exact and not is_fixed and not isinstance(phone.source, Program):
        raise InputError(
            "solve needs your tasks: give --sizes 12,5,3 --probabilities 0.6,0.3,0.1, or as --scenario a table of "
            "candidates, a program or a predictor's output."
        )
    return phone if phone.has_known_law else phone.for_split(split)


def _plan(phone: Scenario, names: Sequence[str] | None, seed: int) -> dict[str, Any]:
    from lp_gym.baselines.mean_plan import mean_plan

    assert phone.sizes is not None and phone.probabilities is not None
    note, paths = "Spread the bits evenly over the prefetch slots.", 1
    if len(phone.channel.law.gains) > 1 or not phone.channel.exact:
        paths = min(max(400_000 // max(phone.prefetch_slots, 1), 2), 4000 if phone.radio is None else 1000)
        note = f"The bits follow the gains; these are means over {paths:,} sampled episodes."
    columns = names or map(str, range(len(phone.sizes))), phone.sizes, phone.probabilities
    rows = _records(("task", "size", "probability", "prefetched_bits"), *columns, mean_plan(phone, paths, seed))
    return {"candidates": rows, "note": note}


def _exact_figures(phone: Scenario) -> dict[str, Any]:
    from lp_gym.baselines import lower_bound_energy, no_prefetch_energy
    from lp_gym.baselines.optimum.selection import has_optimum

    least, result = "optimal_energy" if has_optimum(phone) else "lower_bound", dict[str, Any]()
    if isinstance(phone.source, Program):
        graph, (tasks, periods) = phone.source.graph, phone.source.periods()
        choices = graph.candidate_sizes[tasks], graph.probabilities[tasks]
        energies = (energy(phone, *choices).tolist() for energy in (lower_bound_energy, no_prefetch_energy))
        names = [graph.names[task] for task in tasks]
        result["tasks"] = _records(("task", "periods", least, "no_prefetch_energy"), names, periods.tolist(), *energies)
        result["note"] = "Each row is the fetch period during which that task runs; periods counts them an episode."
    best, waiting = float(lower_bound_energy(phone)), float(no_prefetch_energy(phone))
    gain = waiting / best if best else 1.0
    return result | {least: best, "no_prefetch_energy": waiting, "gain": gain, "gain_db": 10 * math.log10(gain)}


def _records(names: Sequence[str], *columns: Iterable[Any]) -> list[dict[str, Any]]:
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _about_the_ways(phone: Scenario, ways: "list[Way]", episodes: int) -> list[str]:
    from lp_gym.baselines.optimum.selection import has_optimum

    notes = []
    if any(way.battery_energy_ci for way in ways):
        where = "" if phone.has_known_law else f" of the {phone.split} split"
        exact = f" The others are exact{', but for the fines of offloading' * phone.has_fines}."
        notes.append(f"Figures with a 95% interval are means over {episodes:,} episodes{where}.")
        notes[0] += exact * any(way.cost_ci is None for way in ways)
    if not has_optimum(phone):
        notes.append(
            f"Prefetching follows the policy {ways[-1].policy}, and another may do better. No optimum is known for "
            "measured data, for a radio on a channel with memory or with an estimate, or for noise on such a channel."
        )
    if phone.has_fines:
        notes.append(
            f"A deadline is missed if any bit is late. Cost is the battery's energy plus a fine of "
            f"{phone.energy.late_price:g} J for each late bit. Each way seeks the least cost, so a higher fine buys "
            "deadlines with battery."
        )
    if phone.processor is not None:
        notes.append("Both ways of offloading also use the processor, where that is cheaper.")
    return notes


def _quantity(phone: Scenario) -> str:
    return "cost" if phone.has_fines else "energy"


def _unit(phone: Scenario) -> tuple[float, str]:
    """The factor that energies are shown with, and the suffix of their titles."""
    return (1.0, "") if phone.radio is None else (1000.0, " (mJ)")


def _print(phone: Scenario, result: dict[str, Any], ways: "list[Way]") -> None:
    (factor, unit), quantity = _unit(phone), _quantity(phone)
    if rows := result.get("candidates") or result.get("tasks"):
        titles = {name: name.replace("_", " ").replace("energy", quantity) + unit for name in _ENERGIES}
        titles |= {"size": "size (bits)", "prefetched_bits": "prefetched (bits)"}
        factors = {name: factor if name in _ENERGIES else 1 for name in list(rows[0])[1:]}
        cells = [[row["task"], *(f"{each * row[name]:.4g}" for name, each in factors.items())] for row in rows]
        output.print_table([titles.get(name, name) for name in rows[0]], cells)
        output.print_lines(["", result["note"]])
    if "gain" in result:
        at_least, at_most = ("at least ", "at most ") if "lower_bound" in result else ("", "")
        best, waiting = (
            f"{factor * each:.6g}{' mJ' if unit else ''}"
            for each in (result["lower_bound" if at_least else "optimal_energy"], result["no_prefetch_energy"])
        )
        output.print_lines(
            [
                f"Expected {quantity}: {at_least}{best}; without prefetching: {waiting}.",
                f"Prefetching gain{' in cost' * phone.has_fines}: {at_most}{result['gain']:.4g} "
                f"({result['gain_db']:.2f} dB).",
            ]
        )
    if ways:
        output.print_lines([""] * bool(rows))
        _print_ways(phone, ways)
        output.print_lines(["", *result["notes"]])


def _print_ways(phone: Scenario, ways: "list[Way]") -> None:
    from lp_gym.evaluation.reports.tables import with_interval

    factor, unit = _unit(phone)

    def amount(value: float | None, interval: tuple[float, float] | None = None) -> str:
        ends = f" [{factor * interval[0]:.4g}, {factor * interval[1]:.4g}]" if interval else ""
        return f"{factor * (value or 0):#.4g}".rstrip(".") + ends

    columns = {"way": [way.way for way in ways]}
    columns[f"battery{unit}" if unit else "energy"] = [amount(w.battery_energy, w.battery_energy_ci) for w in ways]
    if phone.has_fines or phone.processor is not None:
        columns["deadlines missed"] = [with_interval(way.missed_share, way.missed_share_ci) for way in ways]
    output.print_table(list(columns), zip(*columns.values(), strict=True))
    if phone.has_fines:
        output.print_lines([""])
        costs = [[way.way, amount(way.fine), amount(way.cost, way.cost_ci)] for way in ways]
        output.print_table(["way", f"fine{unit}", f"cost{unit}"], costs)
