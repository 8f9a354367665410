"""A permutation-equivariant actor and critic: one set of weights for any number of candidates."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn.functional import silu

from lp_gym.envs.aids.features import CANDIDATE_FEATURES


class SetNetwork(nn.Module):
    """Encodes each candidate, pools the codes by share of bits into a context, and acts on code plus context.

    Padding and finished candidates have share 0, and are skipped. The last feature, the size of the job, is
    left out: the best share to send does not depend on it.
    """

    def __init__(self, num_candidates: int, shared_size: int, width: int) -> None:
        super().__init__()
        self.num_candidates = num_candidates
        shared, wide = shared_size - 1, 2 * width
        self.encode = nn.Sequential(nn.Linear(CANDIDATE_FEATURES - 1, width), nn.SiLU())
        self.context = nn.Sequential(nn.Linear(width + shared, wide), nn.SiLU(), nn.Linear(wide, wide), nn.SiLU())
        self.from_context, self.from_candidate = (
            nn.Linear(wide, width),
            nn.Linear(CANDIDATE_FEATURES - 1, width, False),
        )
        self.act = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))
        self.criticise = nn.Sequential(nn.Linear(wide + shared, width), nn.SiLU(), nn.Linear(width, 1))
        # Start on the edge of the dead zone. Sending for many candidates at once costs so much that the first
        # updates would push every action deep into it, where nothing more is learned.
        nn.init.normal_(self.act.get_parameter("2.weight"), std=1e-3)
        nn.init.constant_(self.act.get_parameter("2.bias"), -1 / 3)

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        actions, *summary = self._act(features)
        return actions, self.criticise(torch.cat(summary, dim=1))

    def _act(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The mean actions, and the context and shared features that the critic reads."""
        cut = self.num_candidates * CANDIDATE_FEATURES
        candidates, shared = features[:, :cut].reshape(-1, CANDIDATE_FEATURES), features[:, cut:-1]
        live = candidates[:, 0].nonzero().squeeze(1)
        rows, chosen = live // self.num_candidates, candidates.index_select(0, live)
        share, own = chosen[:, :1], chosen[:, 1:].contiguous()
        codes = share * self.encode(own)
        pooled = codes.new_zeros(len(features), codes.shape[1]).index_add(0, rows, codes)
        context = self.context(torch.cat([pooled, shared], dim=1))
        means = self.act(silu(self.from_candidate(own) + self.from_context(context).index_select(0, rows)))
        actions = means.new_zeros(len(candidates)).index_copy(0, live, means.squeeze(1))
        return actions.view(len(features), -1), context, shared

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self._act(features)[0]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.forward(features)[1]


class SetPolicy(ActorCriticPolicy):
    """SB3's actor-critic policy around `SetNetwork`."""

    def __init__(self, *arguments: Any, width: int, **keywords: Any) -> None:
        self._width = width
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        assert self.action_space.shape is not None
        (count,) = self.action_space.shape
        self.mlp_extractor = SetNetwork(count, self.features_dim - count * CANDIDATE_FEATURES, self._width)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((count,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self._width}
