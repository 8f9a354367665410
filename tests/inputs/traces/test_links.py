from pathlib import Path

import numpy as np
import pytest

from lp_gym import InputError, Scenario
from lp_gym.inputs.traces.channel import trace_channel

TWO_LINKS = Path(__file__).parents[1] / "faults" / "two_links.txt"
RNG = np.random.default_rng(0)
SLOW = np.round(np.cumsum(RNG.normal(0, 0.3, (3, 300)), axis=1) + np.array([[5], [25], [15]]), 1)
FAST = np.round(RNG.normal(10, 5, 900), 1)


def table(write, header, *columns):
    return write("\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]))


def levels(channel):
    (found,) = channel.collection.read.values()
    return [np.round(10 * np.log10(link.gains), 6).tolist() for link in found.links]


def test_two_links_are_separated_and_no_window_mixes_them():
    with pytest.warns(UserWarning, match="2 links that take turns.*rnti"):
        channel = Scenario(channel={"kind": "trace", "path": TWO_LINKS}).channel
    assert [(len(each), min(each), max(each)) for each in levels(channel)] == [(24, 1, 9), (24, 21, 29)]
    windows = 10 * np.log10(channel.scale * channel.sample(np.random.default_rng(0), 500, 5))
    assert set((windows > 15).sum(axis=1)) == {0, 5}
    assert levels(trace_channel(TWO_LINKS, link_column="rnti")) == levels(channel)
    assert levels(trace_channel(TWO_LINKS, where={"rnti": 2})) == levels(channel)[1:]
    assert len(levels(trace_channel(TWO_LINKS, link_column="none"))[0]) == 48


@pytest.mark.parametrize("name", ["ue_id", "foo"])
@pytest.mark.parametrize("labels", [[7, 8, 9], ["north", "east", "west"]])
@pytest.mark.parametrize("order", ["in turn", "at random"])
def test_links_are_noticed_from_their_values(write, name, labels, order):
    links = np.tile([0, 1, 2], 300)
    links = links if order == "in turn" else np.append([0, 1, 2], np.random.default_rng(1).permutation(links[3:]))
    values = np.empty(900)
    for link in range(3):
        values[links == link] = SLOW[link]
    with pytest.warns(UserWarning, match=name):
        assert levels(trace_channel(table(write, f"{name},snr (dB)", np.array(labels)[links], values))) == SLOW.tolist()


def test_links_of_one_level_are_noticed_from_a_name_or_from_their_times(write):
    for name in ("rnti", "foo"):
        with pytest.warns(UserWarning, match=name):
            found = levels(
                trace_channel(table(write, f"time,{name},snr (dB)", np.arange(900) // 3, np.arange(900) % 3, FAST))
            )
        assert found == FAST.reshape(-1, 3).T.tolist()


def test_links_that_no_column_tells_apart_stop_the_reading(write):
    with pytest.raises(InputError, match=r"3 links seem to take turns.*link_column"):
        trace_channel(table(write, "snr (dB)", SLOW.T.ravel()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cell_id", np.arange(900) // 100 % 3),  # Handovers.
        ("grade", (FAST // 3).astype(int)),
        ("noisy_grade", ((FAST + RNG.normal(0, 1, 900)) // 3).astype(int)),
        ("verdict", np.where(FAST > 10, "good", "bad")),
        ("coin", RNG.integers(2, size=900)),
        ("subframe", np.arange(900) % 10),
    ],
)
def test_one_link_stays_one(write, name, values):
    assert levels(trace_channel(table(write, f"time,{name},snr (dB)", range(900), values, FAST))) == [FAST.tolist()]


def test_where_leaves_gaps_between_stretches_and_names_the_values(write):
    path = table(write, "mode,snr (dB)", np.where(np.arange(900) // 300 == 1, "LTE", "5G"), FAST)
    assert np.flatnonzero(np.diff(trace_channel(path, where={"mode": "5g"}).stretches)).tolist() == [299]
    with pytest.raises(InputError, match="one of '5g', 'lte'"):
        trace_channel(path, where={"mode": "3G"})
