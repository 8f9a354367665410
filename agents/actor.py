"""The mathematics of the set network's actor, written once for torch, which trains it, and for numpy, which plays it.

It encodes each candidate, pools the codes by share of bits into a context, and acts on candidate plus context. So one
set of weights serves any number of candidates, in any order. Padding and finished candidates have share 0, and are
skipped.

Behind the aids that know the model:
- The size of the job is left out, since under the monomial the best share to send does not depend on it. Under a
  radio it does, and the aids give sizes among the other features.
- Good policies treat a candidate quite differently once its priority falls a few percent below the highest. So that
  small weights can tell, the actor also reads `sharpness` powers of that ratio: the 3rd, 9th, 27th and so on.

Behind the model-free aids it is told no unit of gain, so its weights hold the centre and spread of the gains it met.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lp_gym.envs.aids.features import JOB_SIZE, LOG_PRIORITY, SHARE


class Operations(NamedTuple):
    """What torch and numpy spell differently."""

    library: Any  # For what they spell alike.
    linear: Callable[[Any, Any, Any], Any]  # Of inputs, a weight matrix, and a bias or None.
    silu: Callable[[Any], Any]
    choose: Callable[[Any], Any]  # The indices of the candidates to compute: at least those that a mask marks.
    take: Callable[[Any, Any], Any]  # The given rows of an array.
    add_up: Callable[[Any, Any, int], Any]  # Adds each row of an array to the given one of so many rows of zeros.


def act(
    operations: Operations, weights: Mapping[str, Any], features: Any, num_candidates: int, candidate_size: int
) -> tuple[Any, Any, Any]:
    """The mean actions (B, L), and the context and the shared features, which the critic reads."""
    library, linear, silu, choose, take, add_up = operations

    def layer(name: str, inputs: Any) -> Any:
        return linear(inputs, weights[f"{name}.weight"], weights.get(f"{name}.bias"))

    count, cut = features.shape[0], num_candidates * candidate_size
    if "shared_centre" in weights:
        shared = (features[:, cut:] - weights["shared_centre"]) / weights["shared_spread"]
    else:
        shared = features[:, cut:JOB_SIZE]
    candidates = features[:, :cut].reshape(count * num_candidates, candidate_size)
    live = choose(candidates[:, SHARE] != 0)
    rows, candidates = live // num_candidates, take(candidates, live)
    own = candidates[:, SHARE + 1 :]
    if len(weights["powers"]):
        nearness = library.exp(((candidates[:, LOG_PRIORITY, None] - 1) * weights["powers"]).clip(min=-20))
        own = library.concatenate([own, 3 * nearness - 1], axis=1)

    pooled = add_up(candidates[:, SHARE, None] * silu(layer("encode.0", own)), rows, count)
    context = silu(layer("context.0", library.concatenate([pooled, shared], axis=1)))
    context = silu(layer("context.2", context))
    hidden = silu(layer("from_candidate", own) + take(layer("from_context", context), rows))
    means = layer("act.2", silu(layer("act.0", hidden))) * (candidates[:, SHARE, None] != 0)
    return add_up(means, live, count * num_candidates).reshape(count, num_candidates), context, shared


def powers(sharpness: int) -> Any:
    """The entry "powers" of the weights, which files do not hold."""
    return 3 ** np.arange(1, sharpness + 1, dtype=np.float32)


def _linear(inputs: Any, weight: Any, bias: Any) -> Any:
    return inputs @ weight.T if bias is None else inputs @ weight.T + bias


def _add_up(values: Any, rows: Any, count: int) -> Any:
    """`rows` is sorted."""
    totals, starts = np.zeros((count, values.shape[1]), values.dtype), np.flatnonzero(np.diff(rows, prepend=-1))
    totals[rows[starts]] = np.add.reduceat(values, starts)
    return totals


def _silu(inputs: Any) -> Any:
    return inputs / (1 + np.exp(np.minimum(-inputs, 80)))


NUMPY = Operations(np, _linear, _silu, np.flatnonzero, lambda values, rows: values[rows], _add_up)
