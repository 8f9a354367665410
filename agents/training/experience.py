"""As paired.py, for the zips of runs that used SB3's own update."""

from lp_gym.agents.training.paired import PairedBuffer

SharedEpisodeBuffer = PairedBuffer
