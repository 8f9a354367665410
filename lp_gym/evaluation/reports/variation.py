"""Scores against one keyword of the scenario: one table and one plot, in every form that an evaluation has."""

import itertools
import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lp_gym.evaluation.reports import markup, page, plots, tables
from lp_gym.evaluation.reports.evaluation import checked_suffix
from lp_gym.evaluation.results import Interval, Scores
from lp_gym.evaluation.scoring.intervals import across
from lp_gym.files import csv_text, write_atomically
from lp_gym.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_FINE = "late_joules_per_bit"
_TARGET = 0.01  # The share of missed deadlines at which the battery is read off.

Line = dict[int, tuple[float, Interval]]  # A figure and its interval, by the position of the keyword's value.


@dataclass(frozen=True)
class Variation:
    """An evaluation for each of the `values` of `key`, which are as the user wrote them."""

    key: str
    values: list[str]
    evaluations: Sequence[Scores]

    def to_dict(self) -> dict[str, Any]:
        evaluations = [evaluation.to_dict() for evaluation in self.evaluations]
        return {"format_version": FORMAT_VERSION, "key": self.key, "values": self.values, "evaluations": evaluations}

    def save(self, path: str | os.PathLike[str]) -> None:
        suffix, content = checked_suffix(path), b""
        if suffix == ".json":
            content = (json.dumps(self.to_dict(), indent=2) + "\n").encode()
        elif suffix == ".csv":
            rows = [{self.key: value} | row for value, evaluation in self._cases() for row in evaluation.rows()]
            content = csv_text(rows).encode(errors="replace")
        elif suffix in (".tex", ".md"):
            content = (markup.latex if suffix == ".tex" else markup.markdown)(self.table(), self.notes(), 2).encode()
        elif suffix == ".html":
            content = self._page().encode()
        else:
            figure = self.figure()
            plots.add_caption(figure, self.notes(legend=False))
            content = plots.image_of(figure, suffix[1:])
        write_atomically(path, content)

    def table(self) -> tables.Table:
        """A policy's rows stand together. Where the values have different scores, each score has its own column."""
        records: dict[str, list[dict[str, str]]] = {}
        for value, evaluation in self._cases():
            energy, _, score = tables.score_columns(evaluation)
            columns = [energy, score, *tables.deadline_columns(evaluation)]
            header, rows = tables.table_of(evaluation, columns)
            for row in rows + tables.group_rows(evaluation, columns):
                records.setdefault(row[0], []).append(
                    {"policy": "", self.key: value} | dict(zip(header, row, strict=True))
                )
        flat = [record for own in records.values() for record in own]
        titles = list(dict.fromkeys(title for record in flat for title in record))
        return titles, [[record.get(title, "") for title in titles] for record in flat]

    def notes(self, legend: bool = True) -> list[str]:
        """Each once. One that holds for only some of the values names them."""
        holders: dict[str, list[str]] = {}
        for value, evaluation in self._cases():
            for note in dict.fromkeys(tables.notes(evaluation, legend, groups=False)):
                holders.setdefault(note, []).append(value)
        return self._readings() + [
            note if values == self.values else f"At {self.key} = {', '.join(values)}: {note}"
            for note, values in holders.items()
        ]

    def figure(self) -> "Figure":
        """A panel for each figure against the keyword. Against the fine, one more has the battery against misses."""
        from matplotlib.figure import Figure

        first, measures = self._typical, {evaluation.measure for evaluation in self.evaluations}
        factor, unit = tables.energy_unit(first)
        if "saving" in measures:  # It is the only score that all have.
            score = "saving", f"{first.quantity} saving"
        else:
            labels = {plots.score_label(evaluation) for evaluation in self.evaluations}
            score = "score", labels.pop() if len(labels) == 1 else f"{first.quantity} above the optimum or the bound"
        panels = [(*score, 1.0), ("energy", first.quantity + unit, factor)]
        if first.quantity == "cost":
            panels += [("battery_energy", f"battery{unit}", factor), ("missed_share", "deadlines missed", 1.0)]
        rows = len(panels) // 2 + self._is_of_the_fine
        figure = Figure(figsize=(9.5, 0.4 + 3.1 * rows), layout="constrained")
        grid = figure.add_gridspec(rows, 2)
        for place, (name, title, scale) in enumerate(panels):
            axes = figure.add_subplot(grid[divmod(place, 2)])
            self._against_the_keyword(axes, name, scale)
            axes.set_ylabel(title)
        if self._is_of_the_fine:
            self._battery_against_misses(figure.add_subplot(grid[-1, :]), factor, unit)
        # A legend drops labels that start with an underscore, so the names go in afterwards.
        lines, names = [each.lines[0] for each in figure.axes[0].containers], list(self._lines("energy"))  # type: ignore[attr-defined]
        legend = figure.legend(lines, ["name"] * len(lines), loc="outside right upper", frameon=False)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False, fontsize="small")
        return figure

    @property
    def _typical(self) -> Scores:
        """The evaluation whose units the plot has. If only some have a radio, it is one of those."""
        return max(self.evaluations, key=lambda each: (each.quantity == "cost", tables.energy_unit(each)))

    @property
    def _is_of_the_fine(self) -> bool:
        return self.key.endswith(_FINE) and self.evaluations[0].quantity == "cost"

    def _cases(self) -> list[tuple[str, Scores]]:
        return list(zip(self.values, self.evaluations, strict=True))

    def _lines(self, name: str) -> dict[str, Line]:
        """A line for each policy, group or bound, in the same order whatever the figure. A group's is over its runs."""
        lines: dict[str, Line] = {}
        for place, evaluation in enumerate(self.evaluations):
            for entry in plots.entries(evaluation):
                line = lines.setdefault(plots.label_of(entry), {})
                has_other_unit = name == "energy" and tables.energy_unit(evaluation) != tables.energy_unit(
                    self._typical
                )
                if not has_other_unit and (
                    found := across(entry.runs, evaluation.measure if name == "score" else name)
                ):
                    line[place] = found
        return lines

    def _against_the_keyword(self, axes: "Axes", name: str, scale: float) -> None:
        try:
            places = [float(value) for value in self.values]
        except ValueError:
            places = list(range(len(self.values)))
        shown: list[float] = []
        for number, line in enumerate(self._lines(name).values()):
            order = sorted(line, key=places.__getitem__)
            values, errors = _with_errors(line, order, scale)
            axes.errorbar([places[each] for each in order], values, errors, **_style(number))
            shown += values.tolist()
        if min(places) > 0 and max(places) >= 16 * min(places):
            axes.set_xscale("log")
        axes.set_xticks(places, map(printable, self.values), parse_math=False, minor=False)
        axes.set_xticks([], minor=True)
        axes.set_xlabel(printable(self.key), parse_math=False)
        if name in ("score", "missed_share"):
            plots.percent_axis(axes, "y", 0.01)
            axes.set_ylim(bottom=0 if name == "missed_share" else None)
        elif name == "saving":
            plots.percent_axis(axes, "y", 1.0)
        elif min(shown) > 0 and max(shown) > 20 * min(shown):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.tick_params(axis="y", which="minor", labelleft=False)
        plots.tidy(axes)

    def _battery_against_misses(self, axes: "Axes", factor: float, unit: str) -> None:
        pairs = zip(self._lines("missed_share").values(), self._lines("battery_energy").values(), strict=True)
        for number, (missed, battery) in enumerate(pairs):
            order = sorted(missed, key=lambda place: missed[place][0])
            (x, x_errors), (y, y_errors) = _with_errors(missed, order, 1.0), _with_errors(battery, order, factor)
            axes.errorbar(x, y, y_errors, x_errors, **_style(number))
        axes.axvline(_TARGET, color="0.4", linestyle=":", linewidth=1)
        plots.percent_axis(axes, "x")
        axes.set_xlim(left=0)
        axes.set(
            xlabel=f"deadlines missed, as the fine varies (the dotted line is at {_TARGET:.0%})",
            ylabel=f"battery{unit}",
        )
        plots.tidy(axes)

    def _readings(self) -> list[str]:
        """The battery at the target, for each policy whose misses cross it. It is interpolated in their logarithm."""
        if not self._is_of_the_fine:
            return []
        found, batteries, factor = [], self._lines("battery_energy"), tables.energy_unit(self.evaluations[0])[0]
        for name, line in self._lines("missed_share").items():
            points = sorted((share, factor * batteries[name][place][0], place) for place, (share, _) in line.items())
            for (few, high, first), (many, low, second) in itertools.pairwise(points):
                if few <= _TARGET < many:
                    part = math.log(_TARGET / few) / math.log(many / few) if few > 0 else _TARGET / many
                    found.append(
                        f"{name} misses {_TARGET:.0%} of deadlines with about {high + part * (low - high):.3g} mJ from "
                        f"the battery, interpolated between the fines {self.values[second]} and {self.values[first]}."
                    )
        return found or [f"No policy's misses cross {_TARGET:.0%} between these fines."]

    def _page(self) -> str:
        first, title = self.evaluations[0], f"Scores against {self.key}"
        section = {"title": f"{first.env or 'Custom scenario'}: {self.key}", "table": self.table(), "files": ([], [])}
        figures = [page.embedded(self.figure(), title, "Bars are 95% intervals.")]
        facts = page.facts(first) | {"varied": f"{self.key} = {', '.join(self.values)}; the above is for the first"}
        return page.page_of([section | {"notes": self.notes(), "figures": figures, "facts": facts}])


def _with_errors(line: Line, order: list[int], scale: float) -> tuple[Any, Any]:
    """The figures, and how far their intervals reach below and above them."""
    values, lows, highs = scale * np.reshape([(line[each][0], *line[each][1]) for each in order], (-1, 3)).T
    return values, np.maximum([values - lows, highs - values], 0.0)


def _style(number: int) -> dict[str, Any]:
    style = {"color": f"C{number % 10}", "linestyle": ("-", "--", ":")[number // 10 % 3]}
    return style | {"marker": "osD^v<>"[number % 7], "markersize": 4, "capsize": 2, "linewidth": 1.2}
