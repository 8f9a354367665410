"""Windows of a trace, and walks over a graph."""

from collections import Counter

import numpy as np
import pytest

from lp_gym import InputError
from lp_gym.model.channels.measured.trace import Series, Trace
from lp_gym.model.tasks.program import Program, TaskGraph


def trace(gains, gaps=(), spans=(1, 0, 0), **options):
    return Trace([Series("", np.array(gains, dtype=float), np.isin(np.arange(len(gains)), gaps), spans)], **options)


@pytest.mark.parametrize(
    ("split", "starts"), [("train", {1, 2, 5, 6, 7, 8}), ("validation", {11, 12}), ("test", {17, 18})]
)
def test_windows_cross_neither_gaps_nor_spans(split, starts):
    channel = trace(range(1, 21), gaps=[4, 16], spans=(0.5, 0.2, 0.3)).for_split(split, 3)
    windows = np.round(channel.sample(np.random.default_rng(0), 500, 3) * 5.5)  # The mean of 1 to 10.
    assert set(windows[:, 0]) == starts
    assert (np.diff(windows) == 1).all()


def test_a_span_without_a_window_is_refused():
    with pytest.raises(InputError, match=r"needs 5 samples.*test span has 4"):
        trace(range(1, 21), gaps=[16], spans=(0.5, 0.2, 0.3)).for_split("test", 5)


@pytest.mark.parametrize("fading", [None, {"kind": "gamma", "shape": 2}])
def test_scale_and_fit_ignore_the_later_spans(fading):
    train = np.random.default_rng(0).gamma(2, size=60)
    one, other = (trace([*train, *[later] * 40], spans=(0.6, 0.15, 0.25), fading=fading) for later in (1, 99))
    other = other.for_split("test", 5)
    assert one.scale == other.scale == pytest.approx(train.mean())
    np.testing.assert_array_equal(one.law.gains, other.law.gains)
    np.testing.assert_array_equal(one.law.transitions, other.law.transitions)


def test_the_fit_counts_no_transition_across_a_gap():
    law = trace([1, 1, 3, 3, 1, 3], gaps=[4]).law
    # From 1: once to 1, twice to 3. From 3: once to 3. Each count gains a half.
    np.testing.assert_allclose(law.gains, [0.5, 1.5])
    np.testing.assert_allclose(law.transitions, [[1.5 / 4, 2.5 / 4], [0.5 / 2, 1.5 / 2]])


@pytest.mark.parametrize(
    "gains",
    [np.random.default_rng(1).gamma(2, size=500), [0.3, 0.1 + 0.2, 0.3, 0.7], [*range(1, 21), *[50] * 900]],
)
def test_the_fit_keeps_the_mean_inverse_gain_and_its_states_survive_float32(gains):
    channel = trace(gains)
    law = channel.law
    assert 1 < len(law.gains) <= 16
    assert law.stationary @ (1 / law.gains) == pytest.approx(np.mean(np.mean(gains) / np.array(gains)))
    np.testing.assert_array_equal(law.rows(channel.gains.astype(np.float32)), law.rows(channel.gains))


def test_fading_multiplies_the_trace():
    channel = trace([7] * 10, fading={"kind": "gamma", "shape": 4})
    gains = channel.sample(np.random.default_rng(0), 20_000, 5)
    assert (gains.mean(), gains.var()) == pytest.approx((1, 1 / 4), rel=0.02)
    assert channel.law.stationary @ (1 / channel.law.gains) == pytest.approx(4 / 3, rel=0.01)


GRAPH = TaskGraph(
    {"a": 1, "b": 2, "never": 4, "end": 0},
    {"a": {"never": 0, "b": 0.75, "end": 0.25}, "b": {"a": 0.4, "end": 0.6}},
    {"a": 0.8, "b": 0.2},
)


def test_walks_have_the_frequencies_of_the_graph():
    count = 40_000
    draws = Program(GRAPH, max_tasks=3).draw(np.random.default_rng(0), count)
    fetched = np.take_along_axis(draws.sizes, draws.tasks[..., None], axis=2)[..., 0].astype(int).tolist()
    walks = Counter(tuple(row[:periods]) for row, periods in zip(fetched, draws.periods, strict=True))
    expected = {  # By the sizes of the tasks fetched.
        (0,): 0.8 * 0.25 + 0.2 * 0.6,
        (2, 0): 0.8 * 0.75 * 0.6,
        (2, 1, 0): 0.8 * 0.75 * 0.4 * 0.25,
        (2, 1, 2): 0.8 * 0.75 * 0.4 * 0.75,
        (1, 0): 0.2 * 0.4 * 0.25,
        (1, 2, 0): 0.2 * 0.4 * 0.75 * 0.6,
        (1, 2, 1): 0.2 * 0.4 * 0.75 * 0.4,
    }
    assert {walk: times / count for walk, times in walks.items()} == pytest.approx(expected, abs=0.008)


def test_candidates_are_padded_and_the_context_names_the_running_task():
    program = Program(GRAPH, max_tasks=3)
    draws = program.draw(np.random.default_rng(0), 200)
    row = np.flatnonzero((draws.periods == 3) & (draws.context[:, 0, 0] == 0))[0]
    assert (program.num_candidates, program.total_bits) == (3, 6)
    assert draws.sizes[row, :2].tolist() == [[4, 2, 0], [1, 0, 0]]
    assert draws.probabilities[row, :2].tolist() == [[0, 0.75, 0.25], [0.4, 0.6, 0]]
    assert draws.context[row].tolist() == [[0, 0], [1 / 4, 1 / 3], [0, 2 / 3]]


def test_only_the_test_split_walks_the_held_out_graph():
    held_out = TaskGraph({"a": 9}, {"a": {"a": 1}}, {"a": 1})
    test = Program(GRAPH, 2, held_out).for_split("test")
    assert test.draw(np.random.default_rng(0), 1).sizes.tolist() == [[[9, 0, 0]] * 2]
    assert test.total_bits == 9
    assert test.for_split("train").graph is test.for_split("validation").graph is GRAPH
