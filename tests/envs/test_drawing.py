import numpy as np
import pytest

from lp_gym.envs.fast.drawing import for_batches


@pytest.mark.parametrize("count", [7, 8192, 8193, 20_000, 36_864])
@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
def test_the_numbers_and_what_follows_them_are_numpys(count, bits):
    ours, theirs = (np.random.Generator(bits(count)) for _ in range(2))
    for rng in (ours, theirs):
        rng.integers(9, dtype=np.uint32)  # This leaves half a word waiting.
    np.testing.assert_array_equal(for_batches(ours).random((count, 1)), theirs.random((count, 1)))
    np.testing.assert_array_equal(*(rng.integers(2**31, size=5, dtype=np.uint32) for rng in (ours, theirs)))
