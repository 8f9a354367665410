"""The same as `lp-gym train`."""

import sys

from lp_gym.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
