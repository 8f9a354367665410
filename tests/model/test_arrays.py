import os
import subprocess
import sys

CODE = """
import numpy as np
from lp_gym.model.sampling import walk_chain
print(walk_chain(np.ones(1), np.ones((1, 1)), np.zeros((20_000, 2)))[:1])  # Enough to be compiled.
"""


def test_a_damaged_cache_is_rebuilt(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-c", CODE], env=environment, capture_output=True, text=True, check=True
        ).stdout

    run()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert run() == "[[0 0]]\n"
    assert index.stat().st_size > 0
