"""A run's curve.png."""

import itertools

import pytest
from matplotlib.figure import Figure
from support import SLOW

TASKS = ("--set", "sizes=6,2", "--set", "probabilities=0.75,0.25")


def test_baselines_are_lines_at_their_energy_and_no_labels_overlap(cli, tmp_path, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *args, **keys: figures.append(self) or save(self, *args, **keys)
    )
    assert (
        cli("train", "--env", SLOW, *TASKS, "--timesteps", 12000, "--episodes", 10, "--out", tmp_path / "run")[0] == 0
    )
    assert (tmp_path / "run/curve.png").read_bytes().startswith(b"\x89PNG")

    alone, scored = ({line.get_label(): line.get_ydata()[0] for line in each.axes[0].lines} for each in figures)
    waiting = 0.75 * 6**2 + 0.25 * 2**2
    assert alone["no prefetching"] == pytest.approx(waiting) == scored["no-prefetch"]
    assert alone["the likeliest task, evenly"] == pytest.approx(6**2 / 4 + 0.25 * 2**2)
    # Only the first task is worth prefetching: a² / 4 + 0.75 (6 − a)² is least at a = 4.5.
    assert scored["optimal"] == pytest.approx(4.5**2 / 4 + 0.75 * 1.5**2 + 0.25 * 2**2)

    figure = figures[-1]
    figure.draw_without_rendering()
    for labels in (figure.legends[0].texts, *(axes.get_xticklabels() for axes in figure.axes)):
        boxes = [label.get_window_extent() for label in labels]
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
