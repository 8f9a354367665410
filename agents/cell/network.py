"""An actor and a critic that are symmetric in the phones and in the candidates: one set of weights for any K and L."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn
from torch.nn.functional import silu

from lp_gym.agents.gaussian import ExportableGaussian
from lp_gym.envs.aids.cell import CANDIDATE_SIZE, OWN_CANDIDATE_SIZE, OWN_PHONE_SIZE, PHONE_SIZE

# Actions beyond ±0.5 all mean the same. A mean that is well beyond gets no gradient, which could only be noise.
_REACH = 0.65


class CellNetwork(nn.Module):
    """Pools the codes of a phone's candidates into the phone's code, and those into the cell's.

    A candidate's action comes from its own features and its phone's code, and unless the network `is_local`, from the
    cell's code too. A local network also leaves out the features that compare phones. The critic, which only training
    uses, always reads the cell's code.
    """

    def __init__(self, num_phones: int, width: int, is_local: bool, extras: int = 0) -> None:
        super().__init__()
        self.num_phones, wide = num_phones, 2 * width
        self._phone_size = extras + PHONE_SIZE
        self._sizes = (OWN_CANDIDATE_SIZE, extras + OWN_PHONE_SIZE) if is_local else (CANDIDATE_SIZE, self._phone_size)
        candidate, phone = self._sizes[0] - 1, self._sizes[1]
        self.encode_candidate = nn.Linear(candidate, width)
        self.encode_phone = nn.Sequential(nn.Linear(width + phone, wide), nn.SiLU())
        self.encode_cell = nn.Sequential(nn.Linear(wide, wide), nn.SiLU(), nn.Linear(wide, wide), nn.SiLU())
        self.criticise = nn.Linear(wide, 1)
        self.from_cell = None if is_local else nn.Linear(wide, wide, bias=False)
        self.from_phone, self.to_candidates = nn.Linear(wide, wide), nn.Linear(wide, width)
        self.from_candidate = nn.Linear(candidate, width, bias=False)
        self.act = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))
        # Start by sending a tenth. With much more, the first updates would silence every phone for good.
        nn.init.normal_(self.act.get_parameter("3.weight"), std=1e-3)
        nn.init.constant_(self.act.get_parameter("3.bias"), -0.4)

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The mean actions (B, K × L), and the critic's output (B, 1)."""
        by_phone = features.reshape(features.shape[0], self.num_phones, -1)
        candidates = torch.unflatten(by_phone[..., : -self._phone_size], 2, (-1, CANDIDATE_SIZE))
        is_live, candidates = candidates[..., :1], candidates[..., 1 : self._sizes[0]].contiguous()
        phones = by_phone[..., -self._phone_size :][..., : self._sizes[1]]

        pooled = (silu(self.encode_candidate(candidates)) * is_live).mean(dim=2)
        phone_codes = self.encode_phone(torch.cat([pooled, phones], dim=2))
        cell_code = self.encode_cell(phone_codes.mean(dim=1))

        context = self.from_phone(phone_codes)
        if self.from_cell is not None:
            context = context + self.from_cell(cell_code)[:, None]
        means = self.act(self.from_candidate(candidates) + self.to_candidates(silu(context))[:, :, None])
        return (means.clamp(-_REACH, _REACH) * is_live).flatten(1), self.criticise(cell_code)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.forward(features)[0]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.forward(features)[1]


class CellPolicy(ActorCriticPolicy):
    """SB3's actor-critic policy around a `CellNetwork`, whose arguments are `shape`."""

    def __init__(self, *arguments: Any, shape: dict[str, Any], **keywords: Any) -> None:
        self._shape = shape
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = CellNetwork(**self._shape)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.zeros(self.action_space.shape or ()))
        self.action_dist = ExportableGaussian(len(self.log_std))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1))  # type: ignore[call-arg]
