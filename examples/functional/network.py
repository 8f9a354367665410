"""The network of both examples. One small MLP serves every candidate, and sees the mean of their codes."""

import flax.linen as nn
import jax.numpy as jnp


class Network(nn.Module):
    width: int = 32

    @nn.compact
    def __call__(self, observations):
        """From (..., 2L + 2) observations of one phone to (..., L) numbers, one for each candidate."""
        count = observations.shape[-1] // 2 - 1
        remaining, elapsed, gain, chances = jnp.split(observations, [count, count + 1, count + 2], axis=-1)
        columns = jnp.broadcast_arrays(4 * remaining - 1, 4 * chances - 1, 4 * elapsed - 2, jnp.log(gain))
        codes = nn.silu(nn.Dense(self.width)(jnp.stack(columns, axis=-1)))
        context = nn.Dense(self.width)(nn.silu(nn.Dense(self.width)(codes.mean(axis=-2, keepdims=True))))
        hidden = nn.silu(nn.Dense(self.width)(codes) + context)
        return nn.Dense(1, kernel_init=nn.initializers.zeros)(hidden)[..., 0] - 1.5  # Begin by sending little.
