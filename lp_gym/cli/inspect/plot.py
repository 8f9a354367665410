"""The plot of `lp-gym inspect`."""

import io
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lp_gym.cli.inspect.predictions import summaries
from lp_gym.cli.inspect.report import Subject
from lp_gym.cli.inspect.traces import gains_in
from lp_gym.evaluation.reports.reliability import reliability_plot
from lp_gym.files import write_atomically
from lp_gym.inputs.tasks.candidates import CandidateTable
from lp_gym.inputs.tasks.program import FileProgram
from lp_gym.inputs.traces.collection import FileTrace
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.checks import InputError
from lp_gym.text import printable

_SIGNATURE = "lp-gym inspect"  # In the PNG's metadata: only a file that has it is replaced unasked.
_COLOURS = {"train": "#0072b2", "validation": "#e69f00", "test": "#009e73"}
_HEIGHTS = {"trace": 6.0, "program": 5.5, "candidates": 3.5, "replay": 4.5}
_MOST_TASKS, _MOST_POINTS, _MOST_FILES = 14, 4000, 8


def write_plot(subject: Subject, target: Path | None, file: Path | None, seed: int) -> Path:
    """Write a PNG to `target`, or else to a name in the working folder that no file of the user's has."""
    if target is None:
        stem = file.name[:100] if file else subject.env_id.rpartition("/")[2]
        names = (Path(f"{stem}.inspect{f'-{count}' if count > 1 else ''}.png") for count in itertools.count(1))
        target = next(name for name in names if _is_free(name))
    elif target.suffix.lower() != ".png":
        raise InputError(f"The plot is a PNG: give --plot a name that ends in .png, not {target.name!r}.")
    import matplotlib

    # Names stay text, and a letter that the font lacks is drawn as a box without a warning.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            draw(subject, seed).savefig(image, format="png", dpi=120, metadata={"Software": _SIGNATURE})
    write_atomically(target, image.getvalue())
    return target


def draw(subject: Subject, seed: int) -> Any:
    from matplotlib.figure import Figure

    named = ((phone, *part) for phone, files in subject.files.items() for part in files._asdict().items())
    shown = [(phone, kind, data) for phone, kind, data in named if data is not None][:_MOST_FILES]
    heights = [_HEIGHTS[kind] for _, kind, _ in shown]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    for part, (phone, kind, data) in zip(parts, shown, strict=True):
        if kind == "trace":
            _trace(part, data, subject.window, seed)
        elif kind == "replay":
            reliability_plot(part, *summaries(data).values())
        else:
            (_program if kind == "program" else _candidates)(part, data)
        if phone is not None:
            part.suptitle(f"Phone {phone}", weight="bold")
    return figure


def _is_free(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b"Software\0" + _SIGNATURE.encode() in file.read(200)
    except FileNotFoundError:
        return not path.is_symlink()
    except OSError:
        return not path.exists()


def _trace(figure: Any, trace: FileTrace, window: int, seed: int) -> None:
    axes = figure.subplot_mosaic([["series"] * 3, ["spread", "chain", "episodes"]])
    series, law, first = axes["series"], trace.law, 0
    block, gaps = -(-len(trace.gains) // _MOST_POINTS), []
    for split in SPLITS:
        spans = trace.spans[split].values()
        if not len(levels := 10 * np.log10(gains_in(trace, spans))):
            continue
        # A long trace is drawn as the least and the greatest of each block, so that no fade is lost.
        starts = np.arange(0, len(levels), block)
        points = np.column_stack([each.reduceat(levels, starts) for each in (np.minimum, np.maximum)]).ravel()
        series.plot((first + starts).repeat(2), points, color=_COLOURS[split], linewidth=0.8, label=split)
        gaps += (first + np.flatnonzero(np.diff(np.concatenate([trace.stretches[s] for s in spans]))) + 0.5).tolist()
        first += len(levels)
        shares = np.linspace(0, 1, 501)
        spread = np.quantile(levels - 10 * np.log10(trace.scale), shares, method="nearest")
        axes["spread"].plot(spread, shares, color=_COLOURS[split], label=split)
    if gaps:
        marks = gaps[:: -(-len(gaps) // _MOST_POINTS)]
        series.vlines(marks, 0, 0.06, transform=series.get_xaxis_transform(), color="#d55e00", label="gap")
    series.set(xlabel="usable sample", ylabel="dB")
    signal = next(iter(trace.collection.read.values())).reading.columns["signal"]
    series.set_title(f"{_short(signal)}, before scaling", loc="left")
    series.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)

    states = 10 * np.log10(law.gains)
    label = "fit" if trace.fading is None else "fit, with fading"
    steps = np.append(states[0], states), np.append(0, np.cumsum(law.stationary))
    axes["spread"].step(*steps, "k--", where="post", linewidth=1, label=label)
    axes["spread"].set(xlabel="scaled gain (dB)", ylabel="share at or below", title="Distribution")
    axes["spread"].legend(frameon=False)
    image = axes["chain"].imshow(law.transitions, cmap="Blues", vmin=0, origin="lower", aspect="auto")
    axes["chain"].set(xlabel="next state", ylabel="state, weakest first", title="Fitted transitions")
    axes["chain"].locator_params(integer=True)
    figure.colorbar(image, ax=axes["chain"])
    if any(len(trace.starts_within(span, window)) for span in trace.spans["train"].values()):
        gains = trace.sample(np.random.default_rng(seed), 5, window)
        axes["episodes"].plot(np.arange(1, window + 1), 10 * np.log10(gains.T), ".-", linewidth=1, markersize=3)
    axes["episodes"].set(xlabel="slot", ylabel="scaled gain (dB)", title="Five training episodes")
    axes["episodes"].locator_params(axis="x", integer=True)


def _program(figure: Any, program: FileProgram) -> None:
    graph = program.graph
    visits = graph.visits(program.max_periods)
    shown = np.sort(np.argsort(-visits, kind="stable")[:_MOST_TASKS])
    matches = graph.successors[shown, :, None] == shown
    chances = (graph.probabilities[shown, :, None] * matches).sum(axis=1)
    matrix, sizes, runs = figure.subplots(1, 3, sharey=True, width_ratios=(3, 1, 1))
    matrix.imshow(chances, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(chances >= 0.005):
        colour = "white" if chances[row, column] > 0.6 else "black"
        matrix.text(column, row, f"{chances[row, column]:.0%}", ha="center", va="center", color=colour, size=8)
    names, places = [_short(graph.names[task]) for task in shown], np.arange(len(shown))
    matrix.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor")
    matrix.set_yticks(places, names)
    matrix.set_title("Chance of the next task (column)" + _some_of(len(shown), len(graph.names), "most run"))
    _sizes(sizes, graph.sizes[shown])
    runs.barh(places, visits[shown], color=_COLOURS["test"])
    runs.set_title("Visits per episode")


def _candidates(figure: Any, table: CandidateTable) -> None:
    chances = np.array(table.probabilities)
    shown = np.sort(np.argsort(-chances, kind="stable")[:_MOST_TASKS])
    left, right = figure.subplots(1, 2, sharey=True)
    places = np.arange(len(shown))
    left.barh(places, chances[shown], color=_COLOURS["test"])
    left.set_yticks(places, [_short(table.names[task]) for task in shown])
    left.set_title("Probability" + _some_of(len(shown), len(chances), "likeliest"))
    left.invert_yaxis()
    _sizes(right, np.array(table.sizes)[shown])


def _sizes(axes: Any, bits: Floats) -> None:
    from matplotlib.ticker import EngFormatter

    axes.barh(np.arange(len(bits)), bits, color=_COLOURS["train"])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.locator_params(axis="x", nbins=4)
    axes.set_title("Size (bits)")


def _some_of(shown: int, total: int, which: str) -> str:
    return f": the {shown} {which} of {total:,}" if shown < total else ""


def _short(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 28 else "…" + text[-27:]
