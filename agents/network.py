"""The networks as SB3 policies: our set network, whose actor is in actor.py, and the choice that settings make."""

import io
from collections.abc import Mapping
from typing import Any

import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from lp_gym.agents import actor
from lp_gym.agents.cell.network import CellPolicy
from lp_gym.agents.gaussian import ExportableGaussian
from lp_gym.agents.settings import Settings
from lp_gym.envs.aids import BasePreprocessor, CellPreprocessor
from lp_gym.envs.aids.features import CANDIDATE_SIZE
from lp_gym.model.arrays import Floats32

SB3_CLASSES: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3, "dqn": DQN}
_TORCH = actor.Operations(
    torch,
    nn.functional.linear,
    nn.functional.silu,
    lambda mask: torch.where(mask)[0],
    lambda values, rows: values.index_select(0, rows),
    lambda values, rows, count: values.new_zeros(count, values.shape[1]).index_add(0, rows, values),
)
# An exported graph computes every candidate. Its shapes then do not depend on the data, and it needs no `index_add`,
# which torch's older exporter turns into an operation that keeps only one of the values that share an index.
_EXPORTED = _TORCH._replace(
    choose=lambda mask: torch.arange(mask.shape[0], device=mask.device),
    add_up=lambda values, rows, count: values.reshape(count, -1, values.shape[1]).sum(dim=1),
)


class SetNetwork(nn.Module):
    """The weights of the actor, under the names that stored agents use, and a critic that reads its context."""

    shared_centre: torch.Tensor
    shared_spread: torch.Tensor

    def __init__(
        self, num_candidates: int, candidate_size: int, shared_size: int, width: int, sharpness: int, model_free: bool
    ) -> None:
        super().__init__()
        self.num_candidates, self.candidate_size = num_candidates, candidate_size
        self.register_buffer("powers", torch.from_numpy(actor.powers(sharpness)), persistent=False)
        if model_free:
            self.register_buffer("shared_centre", torch.zeros(shared_size))
            self.register_buffer("shared_spread", torch.ones(shared_size))
        own, shared, wide = candidate_size - 1 + sharpness, shared_size if model_free else shared_size - 1, 2 * width
        self.encode = nn.Sequential(nn.Linear(own, width), nn.SiLU())
        self.context = nn.Sequential(nn.Linear(width + shared, wide), nn.SiLU(), nn.Linear(wide, wide), nn.SiLU())
        self.from_context, self.from_candidate = nn.Linear(wide, width), nn.Linear(own, width, False)
        self.act = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))
        self.criticise = nn.Sequential(nn.Linear(wide + shared, width), nn.SiLU(), nn.Linear(width, 1))
        # Start on the edge of the dead zone. Sending for many candidates at once costs so much that the first
        # updates would push every action deep into it, where nothing more is learned.
        nn.init.normal_(self.act.get_parameter("2.weight"), std=1e-3)
        nn.init.constant_(self.act.get_parameter("2.bias"), -1 / 3)

    def measure_gains(self, features: Floats32) -> None:
        """Standardise the log gain, the first shared feature of the model-free aids, by a sample of observations."""
        log_gains = features[:, self.num_candidates * self.candidate_size]
        self.shared_centre[0] = float(log_gains.mean())
        self.shared_spread[0] = max(float(log_gains.std()), 0.01)

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        actions, *summary = self._act(features)
        return actions, self.criticise(torch.cat(summary, dim=1))

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self._act(features)[0]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.forward(features)[1]

    def _act(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        weights = dict(self.named_parameters()) | dict(self.named_buffers(recurse=False))
        is_traced = torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
        operations = _EXPORTED if is_traced or torch.compiler.is_compiling() else _TORCH
        return actor.act(operations, weights, features, self.num_candidates, self.candidate_size)


class SetPolicy(ActorCriticPolicy):
    """SB3's actor-critic policy around `SetNetwork`. Users' SB3 files name this class and rely on its defaults."""

    def __init__(
        self,
        *arguments: Any,
        width: int,
        sharpness: int = 0,
        candidate_size: int = CANDIDATE_SIZE,
        model_free: bool = False,
        **keywords: Any,
    ) -> None:
        self._shape: dict[str, Any] = {"width": width, "sharpness": sharpness, "candidate_size": candidate_size}
        self._shape["model_free"] = model_free
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        assert self.action_space.shape is not None
        (count,) = self.action_space.shape
        shared_size = self.features_dim - count * self._shape["candidate_size"]
        self.mlp_extractor: SetNetwork = SetNetwork(count, shared_size=shared_size, **self._shape)  # type: ignore[assignment]
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        self.action_dist = ExportableGaussian(count)
        self.log_std = nn.Parameter(torch.full((count,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape


def policy_arguments(settings: Settings, preprocessor: BasePreprocessor) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The class and the `policy_kwargs` of the policy that the settings describe."""
    width = settings.values["width"]
    if isinstance(preprocessor, CellPreprocessor):
        shape = {"num_phones": preprocessor.spaces.num_phones, "extras": preprocessor.num_extras}
        return CellPolicy, {"shape": shape | {"width": width, "is_local": settings.values["network"] == "local"}}
    if settings.values["network"] == "equivariant":
        keywords = {"sharpness": settings.values["sharpness"], "model_free": settings.aids.model_free}
        return SetPolicy, {"width": width, "candidate_size": preprocessor.candidate_size, **keywords}
    kind: type[BasePolicy] = SB3_CLASSES[settings.algo].policy_aliases["MlpPolicy"]
    return kind, {"net_arch": [2 * width, 2 * width], "activation_fn": nn.SiLU}


def trained_policy(settings: Settings, preprocessor: BasePreprocessor, weights: Mapping[str, Any]) -> BasePolicy:
    """The policy with these weights, built without touching the caller's random numbers."""
    kind, keywords = policy_arguments(settings, preprocessor)
    with torch.random.fork_rng(devices=[]):
        policy = kind(preprocessor.observation_space(), preprocessor.action_space(), lambda _: 0.0, **keywords)
    tensors = {name: torch.as_tensor(array) for name, array in weights.items()}
    if "log_std" in tensors:  # The same for every candidate, however many there are now.
        tensors["log_std"] = tensors["log_std"][:1].expand(preprocessor.spaces.action_size)
    policy.load_state_dict(tensors)
    return policy


def sb3_archive(settings: Settings, preprocessor: BasePreprocessor, policy: BasePolicy) -> bytes:
    """A standard SB3 zip of a model with this policy."""
    kind, keywords = policy_arguments(settings, preprocessor)
    algorithm, archive = SB3_CLASSES[settings.algo], io.BytesIO()
    model = algorithm(kind, None, policy_kwargs=keywords, gamma=1.0, device="cpu", _init_setup_model=False)
    model.observation_space, model.action_space = policy.observation_space, policy.action_space
    model.n_envs, model.buffer_size = 1, settings.values.get("buffer_size", 0)
    if settings.algo == "sac":  # Left at "auto", SAC would ask its environment.
        model.target_entropy = -float(preprocessor.spaces.num_candidates)
    with torch.random.fork_rng(devices=[]):
        model._setup_model()
    model.policy.load_state_dict(policy.state_dict())
    model.save(archive)
    return archive.getvalue()
