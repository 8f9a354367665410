import numpy as np
import pytest

from lp_gym.model.uniform import uniform


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.Philox])
@pytest.mark.parametrize("seed", [0, 2**70])
def test_it_draws_what_numpy_does_and_leaves_the_same_state(kind, seed):
    ours, theirs = (np.random.Generator(kind(seed)) for _ in range(2))
    for shape in [(3,), (8192,), (8193,), (4096, 5), (100, 1, 101)]:
        np.testing.assert_array_equal(uniform(ours, shape), theirs.random(shape))
        assert ours.integers(10, dtype=np.uint32) == theirs.integers(10, dtype=np.uint32)  # Keeps half a word.
