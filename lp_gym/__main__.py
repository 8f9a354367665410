"""`python -m lp_gym` is the `lp-gym` command."""

from lp_gym.cli import main

if __name__ == "__main__":
    main()
