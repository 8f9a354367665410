"""An install that cannot be written to, with no home folder for caches either."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

SCRIPT = """
import gymnasium, lp_gym
env = gymnasium.make("LivePrefetch/Slow-v0", sizes=[4], probabilities=[1])
for _ in range(400):  # Enough to have the rules compiled.
    env.reset()
print(lp_gym.__file__, env.step([0])[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="relies on POSIX paths")
def test_the_env_runs_where_numba_cannot_cache(tmp_path):
    package = shutil.copytree(ROOT / "lp_gym", tmp_path / "lp_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("model", "envs"):  # A file in the cache folder's place stops even root.
        (package / folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), "/dev/null/none")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True
    )
    assert (done.stdout.split(), done.stderr) == ([str(package / "__init__.py"), "-4.0"], "")
