"""What a channel is."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.channels import checking
from lp_gym.model.channels.law import GainLaw

SPLITS = ("train", "validation", "test")


class Channel(ABC):
    """A source of gains. Subclass it and call `register_channel` to add a kind.

    Attributes:
        exact: Whether `law` is the true law of `sample`. If it is only a fit, no exact optimum is claimed.
        level_db: The SNR in dB that a gain of 1 stands for, if the channel knows it. A radio takes it as `snr_db`.
        slot_seconds: The time from one gain to the next, if the channel knows it. A radio's slot should be as long.
        files: For a set of traces, the names of the files in the split that it serves.
        notices: What results on this channel must say of it, such as which files were skipped.
    """

    exact: bool = True
    level_db: float | None = None
    slot_seconds: float | None = None
    files: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        """Draw the gains of some episodes.

        Args:
            rng: The only source of randomness to use.
            count: The number of episodes.
            length: The number of slots in each.

        Returns:
            Positive gains, of shape (count, length).
        """

    @property
    @abstractmethod
    def law(self) -> GainLaw:
        """What the analytic policies know about the gains. Cache it: it is read often."""

    def for_split(self, split: str, length: int) -> "Channel":
        """The channel that serves one part of the data. A synthetic channel serves all three itself.

        Args:
            split: "train", "validation" or "test".
            length: The number of slots that `sample` will be asked for.

        Returns:
            That channel.
        """
        return self

    def require_finite_inverse(self) -> None:
        """Called where the last slot must transmit whatever its gain.

        By default it only warns, if `law` is a table that ends while deeper fades would still add to E[1/g].

        Raises:
            InputError: E[1/g] is infinite.
        """
        checking.warn_if_cut_short(type(self).__name__, self.law, np.reciprocal)

    def law_for_costs(self, costs: Callable[[Floats], Floats]) -> GainLaw | None:
        """`law`, with its deep fades tabulated as finely as some costs need. By default it is `law` itself.

        Args:
            costs: Gives one or more rows of costs, with a column for each gain that it is given.

        Returns:
            The law; or None if a cost has no finite mean.
        """
        checking.warn_if_cut_short(type(self).__name__, self.law, costs)
        return self.law
