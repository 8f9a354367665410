"""A channel that a user brings is used as they meant it, or refused."""

import itertools

import gymnasium
import numpy as np
import pytest
from scipy import special, stats
from support import FAST

import lp_gym
from lp_gym import GainLaw, InputError, Scenario
from lp_gym.baselines import optimal_energy
from lp_gym.model.channels.registry import check_channel

TASKS = {"sizes": [9, 6, 2], "probabilities": [0.5, 0.3, 0.2]}
GAINS = np.array([0.2, 1.0, 3.0])
STEPS = np.array([[0.6, 0.4, 0.0], [0.1, 0.8, 0.1], [0.0, 0.2, 0.8]])
LONG_RUN = np.array([1, 4, 2]) / 7
CHAIN, INDEPENDENT = GainLaw(GAINS, LONG_RUN, STEPS), GainLaw.independent(GAINS, LONG_RUN)
MIDDLES = (np.arange(4000) + 0.5) / 4000
GAMMA_3 = GainLaw.independent(stats.gamma(3, scale=1 / 3).ppf(MIDDLES), np.ones(4000))


def channel(law, draw, exact=True):
    members = {"law": law, "exact": exact, "sample": lambda self, rng, count, length: draw(rng, (count, length))}
    return type("Mine", (lp_gym.Channel,), members)()


def walk(steps=STEPS, start=LONG_RUN, gains=GAINS):
    def draw(rng, shape):
        states = [rng.choice(len(gains), shape[0], p=start)]
        for _ in range(shape[1] - 1):
            states.append((rng.random((shape[0], 1)) > steps.cumsum(axis=1)[states[-1], :-1]).sum(axis=1))
        return gains[np.stack(states, axis=1)]

    return draw


def one_long_path(rng, shape):
    """A slow chain, cut into episodes that therefore resemble each other."""
    flips = (rng.random(shape) < 0.002).cumsum().reshape(shape)
    return np.array([0.5, 2.0])[(rng.integers(2) + flips) % 2]


def gamma(shape, mean=1.0):
    return lambda rng, size: rng.gamma(shape, mean / shape, size)


def log_grid(distribution, lowest):
    gains = np.geomspace(lowest, 60, 3000)
    return GainLaw.independent(gains, distribution.pdf(gains) * gains)


@pytest.mark.parametrize("order", [list(each) for each in itertools.permutations(range(3))][1:], ids=str)
def test_the_states_may_come_in_any_order_and_as_lists(order):
    law = GainLaw(GAINS[order].tolist(), LONG_RUN[order].tolist(), STEPS[order][:, order].tolist())
    assert law == CHAIN


def test_a_chain_listed_from_its_best_state_has_the_built_in_chains_optimum():
    lp_gym.register_channel(
        "best-first", lambda: channel(GainLaw(GAINS[::-1], LONG_RUN[::-1], STEPS[::-1, ::-1]), walk())
    )
    own, built_in = ({"kind": "best-first"}, {"kind": "markov", "gains": GAINS, "transitions": STEPS})
    assert optimal_energy(Scenario(channel=own, **TASKS)) == pytest.approx(
        optimal_energy(Scenario(channel=built_in, **TASKS))
    )


NODES, WEIGHTS = special.roots_genlaguerre(48, 3)
RIGHT = {
    "chain": (CHAIN, walk()),
    "rounded chances": (GainLaw(GAINS, LONG_RUN.round(6), STEPS), walk()),
    "float32": (CHAIN, lambda rng, shape: walk()(rng, shape).astype(np.float32)),
    "one gain an episode": (GainLaw(GAINS, LONG_RUN, np.eye(3)), walk(np.eye(3))),
    "alternating": (GainLaw([1, 2], [0.5, 0.5], [[0, 1], [1, 0]]), walk(np.eye(2)[::-1], [0.5, 0.5], np.array([1, 2]))),
    "one long path": (GainLaw([0.5, 2], [0.5, 0.5], [[0.998, 0.002], [0.002, 0.998]]), one_long_path),
    "constant": (GainLaw.independent([2], [1]), lambda rng, shape: np.full(shape, 2)),
    "a fade too rare to draw": (GainLaw.independent([1e-6, 1], [1e-7, 1]), lambda rng, shape: np.ones(shape)),
    "repeated measurements": (GainLaw.independent([1, 1, 4], [1, 1, 1]), lambda rng, s: rng.choice([1, 1, 4], s)),
    "many gains": (GAMMA_3, lambda rng, shape: rng.choice(GAMMA_3.gains, shape)),
    "quantiles": (GAMMA_3, gamma(3)),
    "Gauss rule": (GainLaw.independent(NODES / 4, WEIGHTS), gamma(4)),
    "grid": (log_grid(stats.gamma(1.5, scale=1 / 1.5), 1e-12), gamma(1.5)),
    "floor": (
        GainLaw.independent(np.maximum(stats.expon.ppf(MIDDLES), 0.1), np.ones(4000)),
        lambda rng, shape: np.maximum(rng.exponential(size=shape), 0.1),
    ),
}


@pytest.mark.parametrize("name", RIGHT)
@pytest.mark.parametrize("num_slots", [1, 12])
def test_a_right_channel_passes(name, num_slots):
    assert check_channel(channel(*RIGHT[name]), num_slots) is None


def test_random_right_chains_pass():
    rng = np.random.default_rng(5)
    for size in (2, 3, 7, 20, 60):
        steps = rng.dirichlet(np.full(size, 0.3), size) * 0.999 + 0.001 / size
        long_run, gains = np.linalg.matrix_power(steps, 2**20)[0], rng.lognormal(size=size)
        long_run /= long_run.sum()
        assert check_channel(channel(GainLaw(gains, long_run, steps), walk(steps, long_run, gains))) is None


def echo(rng, shape):
    """Independent from one slot to the next, but the third repeats the first."""
    gains = rng.choice(GAINS, shape, p=LONG_RUN)
    gains[:, 2] = gains[:, 0]
    return gains


WRONG = {
    "chances off by 0.02": (INDEPENDENT, lambda rng, s: rng.choice(GAINS, s, p=LONG_RUN + np.array([0.02, -0.02, 0]))),
    "always starts well": (CHAIN, walk(start=[0, 0, 1])),
    "memory that the law lacks": (INDEPENDENT, walk()),
    "no memory where the law has it": (CHAIN, lambda rng, shape: rng.choice(GAINS, shape, p=LONG_RUN)),
    "a slower chain": (CHAIN, walk(0.85 * STEPS + 0.15 * np.eye(3))),
    "a longer memory": (INDEPENDENT, echo),
    "amplitudes for powers": (CHAIN, walk(gains=np.sqrt(GAINS))),
    "an unlisted outage": (CHAIN, lambda rng, s: np.where(rng.random(s) < 1e-4, 1e-3, walk()(rng, s))),
    "fading on top of a chain": (CHAIN, lambda rng, shape: walk()(rng, shape) * gamma(50)(rng, shape)),
    "another shape": (GAMMA_3, gamma(2.5)),
    "another mean": (GAMMA_3, gamma(3, 1.05)),
    "block fading": (GAMMA_3, lambda rng, shape: gamma(3)(rng, (shape[0], 1)).repeat(shape[1], axis=1)),
    "too coarse a table": (
        GainLaw.independent(stats.gamma(2, scale=0.5).ppf(MIDDLES[100::200]), np.ones(20)),
        gamma(2),
    ),
}


@pytest.mark.parametrize("name", WRONG)
def test_draws_that_do_not_follow_the_law_are_refused_unless_it_is_called_approximate(name):
    with pytest.raises(InputError, match=r"Mine.sample .*its law.* exact = False"):
        check_channel(channel(*WRONG[name]))
    assert check_channel(channel(*WRONG[name], exact=False)) is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: channel(GainLaw(GAINS, LONG_RUN, STEPS.T), walk()), "transitions .* must sum to 1"),
        (lambda: channel(GainLaw(GAINS, [1 / 3] * 3, STEPS), walk()), "not the long-run law"),
        (lambda: channel(GainLaw(GAINS, LONG_RUN, [[1 / 3] * 3]), walk()), "not the long-run law"),
        (lambda: channel(GainLaw(GAINS, [1, 4, 2], STEPS), walk()), "stationary must sum to 1"),
        (lambda: channel(GainLaw([1, 1, 3], LONG_RUN, STEPS), walk()), "same gain"),
        (lambda: channel(GainLaw([0, 1, 3], LONG_RUN, STEPS), walk()), r"gains\[0\]"),
        (lambda: channel(GainLaw([-7, 0, 5], LONG_RUN, STEPS), walk()), r"gains\[0\]"),
        (lambda: channel(GainLaw(GAINS, LONG_RUN, STEPS, [2.0, 2.5]), walk()), "edges"),
        (lambda: channel(GainLaw(GAINS, LONG_RUN, STEPS[:2]), walk()), r"\(2, 3\)"),
        (lambda: channel(GainLaw.independent(GAINS, [0.5, 0.5]), walk()), "Q gains"),
        (lambda: channel(lambda self: CHAIN, walk()), "must be a property"),
        (lambda: channel(CHAIN, lambda rng, shape: walk()(rng, shape).T), "shape"),
        (lambda: channel(CHAIN, lambda rng, shape: np.full(shape, np.nan)), "finite"),
        (lambda: CHAIN, "instance of lp_gym.Channel"),
    ],
)
def test_a_malformed_channel_is_refused_at_its_first_use(build, message):
    lp_gym.register_channel("malformed", build)
    with pytest.raises(InputError, match=message):
        Scenario(channel={"kind": "malformed"})


def test_the_check_runs_once_on_an_instance_and_a_generator_of_its_own():
    built = []

    class Counting(lp_gym.Channel):
        law = INDEPENDENT

        def __init__(self):
            self.calls = 0
            built.append(self)

        def sample(self, rng, count, length):
            self.calls += 1
            return rng.choice(GAINS, (count, length), p=LONG_RUN)

    lp_gym.register_channel("counting", Counting)
    first, second = (gymnasium.make(FAST, channel={"kind": "counting"}) for _ in range(2))
    assert [each.calls > 0 for each in built] == [True, False, False]
    assert np.array_equal(first.reset(seed=3)[0], second.reset(seed=3)[0])


def test_draws_that_ignore_the_seed_get_a_warning():
    own = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="same seed"):
        check_channel(channel(CHAIN, lambda rng, shape: walk()(own, shape)))


def test_rayleigh_fading_without_a_floor_gets_a_warning():
    lp_gym.register_channel("own-rayleigh", lambda: channel(log_grid(stats.expon, 1e-9), gamma(1)))
    with pytest.warns(UserWarning, match="seems infinite"):
        Scenario(channel={"kind": "own-rayleigh"})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["quantiles", "Gauss rule", "grid", "floor"])
def test_a_finite_mean_cost_gets_no_warning(name):
    assert channel(*RIGHT[name]).require_finite_inverse() is None
