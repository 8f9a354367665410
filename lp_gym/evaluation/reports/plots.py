"""Plots of an evaluation. Each draws on Matplotlib axes or a figure that the caller supplies."""

import io
import math
import textwrap
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lp_gym.evaluation.reports.tables import bound_name, energy_unit, notes, percent
from lp_gym.evaluation.results import Interval, Result, Scores
from lp_gym.evaluation.scoring.intervals import across
from lp_gym.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINEAR_BELOW = 1e-3  # Regrets run from below zero to several hundred percent, so the axis is a symmetric log.
_SAVINGS_LINEAR_BELOW = 0.1
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#666666"
_MAX_NAME = 36
_LETTERS_AN_INCH = 17.7  # In a caption.
MAX_PANELS = 24


class Entry(NamedTuple):
    """One line of a comparison: a policy, a bound, or the runs of a group with the interval of their mean."""

    name: str
    score: float
    interval: Interval
    runs: list[Result]


def entries(evaluation: Scores) -> list[Entry]:
    """Worst first and bounds last, with each group in place of its runs."""
    measure, results = evaluation.measure, {result.policy: result for result in evaluation.results}
    grouped = {policy for group in evaluation.groups for policy in group.policies}
    found = [
        Entry(name, getattr(result, measure), getattr(result, f"{measure}_ci"), [result])
        for name, result in results.items()
        if name not in grouped
    ]
    found += [
        Entry(group.name, group.mean, group.mean_ci, [results[policy] for policy in group.policies])
        for group in evaluation.groups
    ]
    sign = 1 if measure == "saving" else -1
    return sorted(found, key=lambda entry: (entry.runs[0].is_bound, sign * entry.score))


def score_label(evaluation: Scores) -> str:
    return {
        "regret": f"regret: {evaluation.quantity} above the optimum",
        "excess": f"{evaluation.quantity} above the {bound_name(evaluation)}",
        "saving": f"saving: {evaluation.quantity} below that of no prefetching",
    }[evaluation.measure]


def comparison_plot(figure: "Figure", evaluation: Scores) -> None:
    """`regret_plot`; and where late bits are fined, each policy's battery and missed deadlines beside it."""
    if evaluation.results[0].cost is None:
        regret_plot(figure.subplots(), evaluation)
        return
    scores, battery, missed = figure.subplots(1, 3, sharey=True, width_ratios=(2, 1, 1))
    regret_plot(scores, evaluation)
    factor, unit = energy_unit(evaluation)
    for axes, name, scale, title in (
        (battery, "battery_energy", factor, f"battery{unit}"),
        (missed, "missed_share", 100, "deadlines missed (%)"),
    ):
        for place, entry in enumerate(entries(evaluation)):
            if found := across(entry.runs, name):
                colour = _ORANGE if len(entry.runs) > 1 else _BLUE
                axes.plot(np.multiply(scale, found[1]), [place, place], "|-", color=colour, markersize=7)
                axes.plot(scale * found[0], place, "o", color=colour, markersize=5)
        axes.set_xlim(left=0)
        axes.set_xlabel(title)
        tidy(axes)


def regret_plot(axes: "Axes", evaluation: Scores) -> None:
    """Each policy's regret with its interval; without an optimum, its excess over the bound; on a replay, its saving.

    A group of runs is one line: a tick for each run, and the interval of their mean.
    """
    rows, measure, shown = entries(evaluation), evaluation.measure, [0.0]
    for place, entry in enumerate(rows):
        is_bound, is_group = entry.runs[0].is_bound, len(entry.runs) > 1
        colour = _GREY if is_bound else _ORANGE if is_group else _BLUE
        scores = [getattr(run, measure) for run in entry.runs]
        if is_group:
            axes.plot(scores, [place] * len(scores), "|", color=colour, markersize=13, alpha=0.5)
        axes.plot(entry.interval, [place, place], "|-", color=colour, markersize=7)
        axes.plot(entry.score, place, "o", color=colour, markersize=5, mfc="white" if is_bound else colour)
        axes.annotate(
            percent(entry.score) + " *" * any(run.heavy_tail for run in entry.runs),
            (max(entry.interval[1], *scores), place),
            xytext=(7, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
        shown += [*entry.interval, *scores]
    axes.set_yticks(range(len(rows)), [label_of(entry) for entry in rows], parse_math=False)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xlabel(score_label(evaluation))
    if measure == "saving":
        percent_axis(axes, "x", _SAVINGS_LINEAR_BELOW)
        axes.set_xlim(min(1.5 * min(shown), -0.02), 2.0)
    else:
        percent_axis(axes, "x")
        axes.set_xlim(min(2 * min(shown), -_LINEAR_BELOW / 4), max(12 * max(shown), 3 * _LINEAR_BELOW))
    axes.axvline(0, color=_GREY, linewidth=0.8, zorder=1)
    tidy(axes)


def regret_image(evaluation: Scores, form: str) -> bytes:
    """`comparison_plot` as a "pdf", "svg" or "png" file, with the notes below it."""
    from matplotlib.figure import Figure

    has_fines = evaluation.quantity == "cost"
    figure = Figure(figsize=(9 if has_fines else 6.5, 0.8 + 0.26 * len(entries(evaluation))), layout="constrained")
    comparison_plot(figure, evaluation)
    add_caption(figure, notes(evaluation, legend=False, groups=False))
    return image_of(figure, form)


def add_caption(figure: "Figure", texts: list[str]) -> None:
    width = int(_LETTERS_AN_INCH * figure.get_figwidth())
    if lines := [line for text in texts for line in textwrap.wrap(printable(text), width)]:
        figure.set_figheight(figure.get_figheight() + 0.12 * len(lines))
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize=7, color=_GREY, parse_math=False)


def image_of(figure: "Figure", form: str) -> bytes:
    """The same figure gives the same bytes. An SVG's text stays text, so it shows in scripts that our font lacks."""
    import matplotlib

    image, undated = io.BytesIO(), {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "lp-gym", "pdf.fonttype": 42}  # Publishers refuse Type 3.
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=form, dpi=200, metadata=undated)
    return image.getvalue()


def cause_plot(axes: "Axes", evaluation: Scores) -> None:
    """How each policy's regret divides among its causes."""
    rows = [entry for entry in _policies(evaluation) if entry.score > _LINEAR_BELOW / 100]
    left = np.zeros(len(rows))
    for cause, colour in (("timing", _BLUE), ("choice", _ORANGE), ("demand", _GREY)):
        parts = [np.mean([(run.regret_by_cause or {})[cause] for run in entry.runs]) / entry.score for entry in rows]
        axes.barh(range(len(rows)), parts, 0.7, left, color=colour, label=cause)
        left += parts
    axes.set_yticks(range(len(rows)), [label_of(entry) for entry in rows], parse_math=False)
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6), xlabel="share of the policy's regret")
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes.spines[["top", "right"]].set_visible(False)


def slot_plot(axes: "Axes", evaluation: Scores) -> None:
    """Each slot's part of the regret; without an optimum, each slot's energy."""
    exact, scenario = evaluation.measure == "regret", evaluation.scenario
    rows, slots = _policies(evaluation), np.arange(1, scenario["num_slots"] + 1)
    lines, (factor, unit) = [], energy_unit(evaluation)
    for place, entry in enumerate(rows):
        values = np.mean([(run.regret_by_slot if exact else run.energy_by_slot) or [] for run in entry.runs], 0)
        values = values * (1.0 if exact else factor)
        style: dict[str, Any] = {"color": f"C{place % 10}", "linestyle": ("-", "--", ":")[place // 10 % 3]}
        marker = "osD^v<>"[place % 7] if len(slots) <= 30 else ""
        lines += axes.plot(slots, values, marker=marker, markersize=4, **style)
    if exact:
        percent_axis(axes, "y")
    else:
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(factor * rows[-1].runs[0].energy / len(slots))))
        axes.yaxis.set_major_formatter("{x:g}")
    axes.axvspan(scenario["prefetch_slots"] + 0.5, len(slots) + 0.5, color="0.93", zorder=0)
    axes.set(xlim=(0.5, len(slots) + 0.5), xlabel="slot (the demand phase is shaded)")
    axes.set_ylabel("regret incurred in the slot" if exact else f"mean {evaluation.quantity}{unit}")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    # A legend drops labels that start with an underscore, so the names go in afterwards.
    legend = axes.legend(lines, ["name"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text, entry in zip(legend.get_texts(), rows, strict=True):
        text.set(text=label_of(entry), parse_math=False, fontsize="small")
    tidy(axes)


def bits_plot(figure: "Figure", evaluation: Scores) -> None:
    """The mean bits sent in a prefetch slot against its gain: a panel for each policy, sized to fit."""
    rows = _policies(evaluation)[-MAX_PANELS:]
    if len(_curve(rows[0], "gain")) == 1:
        _bits_at_one_gain(figure, rows)
        return
    columns = min(len(rows), 3)
    lines = math.ceil(len(rows) / columns)
    figure.set_size_inches(figure.get_figwidth(), 0.9 + 1.7 * lines)
    panels = figure.subplots(lines, columns, squeeze=False).ravel()
    for axes, entry in zip(panels, rows, strict=False):
        gains = _curve(entry, "gain")
        axes.plot(gains, _curve(entry, "bits"), ".-", color=_BLUE, label="the policy")
        if evaluation.measure == "regret":
            axes.plot(gains, _curve(entry, "optimal_bits"), "--", color=_ORANGE, label="the optimum")
        axes.set_title(label_of(entry), fontsize="medium", parse_math=False)
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        if gains[-1] < 20 * gains[0]:
            axes.set_xticks([float(f"{gain:.2g}") for gain in np.geomspace(gains[0], gains[-1], 3)])
        top = max(np.max(line.get_ydata()) for line in axes.lines) or 1.0
        axes.set_ylim(-0.05 * top, 1.08 * top)
        tidy(axes)
    for axes in panels[len(rows) :]:
        axes.remove()
    figure.supxlabel("gain", fontsize="medium")
    figure.supylabel("bits in a prefetch slot", fontsize="medium")
    if evaluation.measure == "regret":
        figure.legend(handles=list(panels[0].lines), loc="outside upper center", ncols=2, frameon=False)


def percent_axis(axes: "Axes", which: str, linear_below: float = _LINEAR_BELOW) -> None:
    """Make the "x" or "y" axis show fractions as percentages, linear near zero and logarithmic beyond."""
    getattr(axes, f"set_{which}scale")("symlog", linthresh=linear_below, linscale=0.7)
    getattr(axes, f"{which}axis").set_major_formatter(lambda share, _: f"{100 * share:g}%")


def tidy(axes: "Axes") -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _bits_at_one_gain(figure: "Figure", rows: list[Entry]) -> None:
    figure.set_size_inches(figure.get_figwidth(), 1.1 + 0.34 * len(rows))
    axes, places = figure.subplots(), np.arange(len(rows))
    for name, label, colour, shift in (
        ("bits", "the policy", _BLUE, -0.2),
        ("optimal_bits", "the optimum", _ORANGE, 0.2),
    ):
        if name in (rows[0].runs[0].bits_by_gain or {}):
            axes.barh(places + shift, [_curve(row, name)[0] for row in rows], 0.38, color=colour, label=label)
    axes.set_yticks(places, [label_of(entry) for entry in rows], parse_math=False)
    axes.invert_yaxis()
    axes.set_xlabel(f"bits in a prefetch slot, at the gain {_curve(rows[0], 'gain')[0]:.3g}")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    tidy(axes)


def _policies(evaluation: Scores) -> list[Entry]:
    return [entry for entry in entries(evaluation) if not entry.runs[0].is_bound]


def _curve(entry: Entry, name: str) -> Any:
    """The mean over an entry's runs, which met the same gains."""
    return np.mean([(run.bits_by_gain or {})[name] for run in entry.runs], axis=0)


def label_of(entry: Entry) -> str:
    name = "".join(letter if letter.isprintable() else "�" for letter in entry.name)
    if len(name) > _MAX_NAME:  # Paths of runs differ at the end.
        name = f"{name[: _MAX_NAME // 3]}…{name[-2 * _MAX_NAME // 3 :]}"
    return (
        name
        + " (bound)" * (entry.runs[0].is_bound and "bound" not in name)
        + f" ({len(entry.runs)} runs)" * (len(entry.runs) > 1)
    )
