"""From the aids' features back to a plain observation, so that a learner's own states can be valued.

The features leave out what no value depends on. So the candidates come back in the order shown, those that need no
bits share the probability that is left over, and a program's context is lost where the features do not show it.
"""

import warnings
from typing import NamedTuple

import numpy as np

from lp_gym.envs.aids import features, model_free
from lp_gym.envs.aids.base import BasePreprocessor
from lp_gym.envs.aids.preprocessor import Preprocessor
from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.checks import InputError

_LEAST_CHANCE = 1e-9  # Below the features' rounding, for a candidate that is known to be possible.
_LOG_TOTALS, _HALVINGS = (-32.0, 8.0), 30  # Where the bits of a job may lie, as a logarithm of their share of Γ.


class _Parts(NamedTuple):
    """The blocks of a plain observation, in its order."""

    bits: Floats  # Over Γ.
    clock: Floats
    gain: Floats
    probabilities: Floats
    context: Floats
    history: Floats


def plain_observations(aids: BasePreprocessor, shown: Floats) -> Floats:
    """Plain observations that the aids would show as these rows."""
    if not aids.aids.features:
        return shown
    width = aids.spaces.num_candidates
    own, shared = np.hsplit(shown, [width * aids.candidate_size])
    own = own.reshape(len(shown), width, aids.candidate_size)
    shares = own[..., features.SHARE]
    totals = shares.sum(axis=1)
    if not ((shares >= 0).all() and (np.isclose(totals, 1, 0, 1e-3) | (totals == 0)).all()):
        raise InputError("observation is not one that the training aids have shown: pass them unchanged.")
    return np.hstack(_with_model(aids, own, shared) if isinstance(aids, Preprocessor) else _without(aids, own, shared))


def _with_model(aids: Preprocessor, own: Floats, shared: Floats) -> _Parts:
    # Water-filling leaves candidates with equal priorities. A slight tilt keeps those in the order shown.
    shares, log_gain = own[..., features.SHARE] * np.linspace(1, 1 - 1e-5, own.shape[1]), shared[:, :1]
    history = shared[:, aids.history_start : aids.history_start + aids.history]
    if aids.history and aids.level_from_history:
        raise InputError("These features show the gain only beside earlier ones: pass plain observations.")
    if beyond := int((np.abs(log_gain) >= features.BOUND).sum()):
        warnings.warn(
            f"In {beyond} of {len(own)} observations the gain lies beyond what the aids can show, so their values are "
            "those at that limit. Plain observations have no such limit.",
            stacklevel=1,
        )
    gain = aids.typical_gain * np.exp(log_gain)
    probabilities = _completed((own[..., 3] + 1.5) / 4, shares > 0, np.ones((len(own), 1)))
    context = np.zeros((len(own), aids.spaces.context_size))
    parts = _Parts(shares, (shared[:, 3:4] + 1) / 2, gain, probabilities, context, gain * np.exp(history))

    def size_at(total: Floats) -> Floats:
        return aids.job_size(aids.spaces.decode(np.hstack(parts._replace(bits=shares * total))))[:, None]

    # Only the size of the job tells how many bits there are in all. It rises with them; under the monomial, in step.
    size = shared[:, [features.JOB_SIZE]]
    if aids.prices is None:
        return parts._replace(bits=shares * size / np.maximum(size_at(np.ones(1)), 1e-300))
    low, high = (np.full(size.shape, end) for end in _LOG_TOTALS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_short = size_at(np.exp(middle)) < size
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return parts._replace(bits=shares * np.exp(high))


def _without(aids: BasePreprocessor, own: Floats, shared: Floats) -> _Parts:
    candidates = dict(zip(model_free.CANDIDATE_BOUNDS, np.moveaxis(own, 2, 0), strict=True))
    named = {name: shared[:, [column]] for column, name in enumerate(model_free.SHARED_BOUNDS)}
    context, history = np.hsplit(shared[:, len(named) :], [aids.spaces.context_size])
    is_needed, gain = candidates["share"] > 0, np.exp(np.sinh(named["log_gain"]))
    total = np.sum((candidates["bits"] + 1) / 4 * is_needed, axis=1, keepdims=True)
    total = np.where(total < 0.01, np.where(named["log_bits"] > -5, np.exp(named["log_bits"] - 1), total), total)
    return _Parts(
        candidates["share"] * total,
        (named["clock"] + 1.5) / 4,
        gain,
        _completed((candidates["probability"] + 1.5) / 4, is_needed, (named["top_probability"] + 2) / 4),
        context,
        gain * np.exp(2 * np.arctanh(np.clip(history / 2, 1e-9 - 1, 1 - 1e-9))),
    )


def _completed(probabilities: Floats, is_needed: Bools, most: Floats) -> Floats:
    """These probabilities where bits are needed. The other candidates take what is left over, each up to `most`."""
    known = np.maximum(probabilities, _LEAST_CHANCE) * is_needed
    left = 1 - known.sum(axis=1, keepdims=True)
    whole = np.where(is_needed, known, np.clip(left - most * (np.cumsum(is_needed == 0, axis=1) - 1), 0.0, most))
    result: Floats = whole / whole.sum(axis=1, keepdims=True)
    return result
