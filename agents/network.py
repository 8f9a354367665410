"""A permutation-equivariant actor and critic: one set of weights for any number of candidates."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn.functional import silu

from lp_gym.envs.aids.features import JOB_SIZE, Candidate


class SetNetwork(nn.Module):
    """Encodes each candidate, pools the codes by share of bits into a context, and acts on code plus context.

    Padding and finished candidates have share 0, and are skipped. The size of the job is left out, since under the
    monomial the best share to send does not depend on it. Under a radio it does, and the aids give sizes among the
    other features.

    Good policies treat a candidate quite differently once its priority falls a few percent below the highest. So that
    small weights can tell, the network also reads `sharpness` powers of that ratio: the 3rd, 9th, 27th and so on.
    """

    powers: torch.Tensor

    def __init__(self, num_candidates: int, candidate_size: int, shared_size: int, width: int, sharpness: int) -> None:
        super().__init__()
        self.num_candidates, self.candidate_size = num_candidates, candidate_size
        self.register_buffer("powers", 3.0 ** torch.arange(1, sharpness + 1), persistent=False)
        own, shared, wide = candidate_size - 1 + sharpness, shared_size - 1, 2 * width
        self.encode = nn.Sequential(nn.Linear(own, width), nn.SiLU())
        self.context = nn.Sequential(nn.Linear(width + shared, wide), nn.SiLU(), nn.Linear(wide, wide), nn.SiLU())
        self.from_context, self.from_candidate = nn.Linear(wide, width), nn.Linear(own, width, False)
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
        cut = self.num_candidates * self.candidate_size
        candidates, shared = features[:, :cut].reshape(-1, self.candidate_size), features[:, cut:JOB_SIZE]
        live = candidates[:, Candidate.SHARE].nonzero().squeeze(1)
        rows, chosen = live // self.num_candidates, candidates.index_select(0, live)
        nearness = torch.exp((chosen[:, Candidate.LOG_PRIORITY, None] - 1).mul(self.powers).clamp(min=-20))
        own = torch.cat([chosen[:, Candidate.SHARE + 1 :], 3 * nearness - 1], dim=1)
        codes = chosen[:, Candidate.SHARE, None] * self.encode(own)
        pooled = codes.new_zeros(len(features), codes.shape[1]).index_add(0, rows, codes)
        context = self.context(torch.cat([pooled, shared], dim=1))
        means = self.act(silu(self.from_candidate(own) + self.from_context(context).index_select(0, rows)))
        actions = means.new_zeros(len(candidates)).index_copy(0, live, means.squeeze(1))
        return actions.view(len(features), self.num_candidates), context, shared

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self._act(features)[0]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.forward(features)[1]


class SetPolicy(ActorCriticPolicy):
    """SB3's actor-critic policy around `SetNetwork`. Users' SB3 files name this class and rely on its defaults."""

    def __init__(
        self, *arguments: Any, width: int, sharpness: int = 0, candidate_size: int = len(Candidate), **keywords: Any
    ) -> None:
        self._shape = {"width": width, "sharpness": sharpness, "candidate_size": candidate_size}
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        assert self.action_space.shape is not None
        (count,) = self.action_space.shape
        shared_size = self.features_dim - count * self._shape["candidate_size"]
        self.mlp_extractor = SetNetwork(count, shared_size=shared_size, **self._shape)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((count,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape
