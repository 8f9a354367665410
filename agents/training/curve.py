"""A run's learning curve as a picture."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lp_gym.files import write_atomically


def plot_curve(
    folder: Path, curve: Sequence[Mapping[str, float]], baselines: Mapping[str, float], has_fines: bool
) -> None:
    """Write curve.png: the whole run beside all `baselines`, and its end beside those that are near."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(10, 3.8), layout="constrained"), io.BytesIO()
    whole, end = figure.subplots(1, 2)
    late = curve[len(curve) // 4 :]
    low, high = (bound(row["validation_energy"] for row in late) for bound in (min, max))
    reach = 2 * (high - low) + 0.01 * low
    colours = {name: f"C{number % 9 + 1}" for number, name in enumerate(baselines)}
    near = {name: energy for name, energy in baselines.items() if low - reach <= energy <= high + reach}
    _draw(whole, "Whole run", curve, baselines, colours)
    _draw(end, "Last three quarters", late, near, colours)
    for axes in (whole, end):
        axes.set_ylabel(f"validation {'cost' if has_fines else 'energy'} a period")
    figure.legend(*whole.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(image, format="png", dpi=110)
    write_atomically(folder / "curve.png", image.getvalue(), is_derived=True)


def _draw(
    axes: Any, title: str, rows: Sequence[Mapping[str, float]], lines: Mapping[str, float], colours: Mapping[str, str]
) -> None:
    from matplotlib import ticker

    steps, energies = ([row[name] for row in rows] for name in ("timesteps", "validation_energy"))
    axes.plot(steps, energies, marker=".", label="this run", zorder=3)
    for name, energy in sorted(lines.items(), key=lambda line: -line[1]):
        axes.axhline(energy, color=colours[name], linestyle="--", linewidth=1, label=name)
    shown = [*energies, *lines.values()]
    if max(shown) > 20 * min(shown) > 0:
        axes.set_yscale("log")
    else:
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
    axes.xaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    axes.set(title=title, xlabel="training steps")
    axes.grid(alpha=0.3)
