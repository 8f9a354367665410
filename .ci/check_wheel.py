"""Check that a wheel holds one top-level package, with every file of the source folders in it."""

import subprocess
import sys
import zipfile

names = set(zipfile.ZipFile(sys.argv[1]).namelist())
tops = {name.split("/")[0] for name in names if ".dist-info/" not in name}
tracked = subprocess.check_output(["git", "ls-files", "lp_gym", "baselines", "agents"], text=True).splitlines()
missing = {"lp_gym/" + path.removeprefix("lp_gym/") for path in tracked} - names
if tops != {"lp_gym"} or missing:
    sys.exit(f"The wheel has the top-level names {sorted(tops)} and lacks {sorted(missing)}.")
print(f"The wheel holds lp_gym alone, with all {len(tracked)} source and data files.")
