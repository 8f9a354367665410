"""Print the oldest release that pyproject.toml allows of each dependency, as pins for pip."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
pins = (each.replace(">=", "==") for each in (*project["dependencies"], *extras["hdf5"], *extras["parquet"]))
print(*(pin for pin in pins if pin.partition("==")[0] not in sys.argv[1:]))
