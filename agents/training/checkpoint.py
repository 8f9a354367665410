"""An SB3 model's training state as plain tensors, and back."""

from typing import Any

import torch
from stable_baselines3.common.save_util import recursive_getattr

from lp_gym.agents.storage import Tensors, under

_REPLAY_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def weights(model: Any) -> Tensors:
    return {f"policy/{name}": tensor for name, tensor in model.policy.state_dict().items()}


def capture(model: Any) -> Tensors:
    """Weights, optimisers, counters, and any replay buffer."""
    tensors = weights(model) | {"counters": torch.tensor([model.num_timesteps, model._n_updates])}
    for name, optimiser in _optimisers(model).items():
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"{name}/{index}/{key}": tensor for key, tensor in state.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        tensors["log_ent_coef"] = model.log_ent_coef
    if (replay := getattr(model, "replay_buffer", None)) is not None:
        tensors |= {f"replay/{name}": torch.from_numpy(getattr(replay, name)) for name in _REPLAY_ARRAYS}
        tensors["replay/position"] = torch.tensor([replay.pos, replay.full])
    return tensors


def restore(model: Any, tensors: Tensors) -> None:
    model.policy.load_state_dict(under("policy", tensors))
    model.num_timesteps, model._n_updates = tensors["counters"].tolist()
    for name, optimiser in _optimisers(model).items():
        state: dict[int, Tensors] = {}
        for path, tensor in under(name, tensors).items():
            index, key = path.split("/")
            state.setdefault(int(index), {})[key] = tensor
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
    if "log_ent_coef" in tensors:
        model.log_ent_coef.data.copy_(tensors["log_ent_coef"])
    if "replay/position" in tensors:
        for name in _REPLAY_ARRAYS:
            getattr(model.replay_buffer, name)[:] = tensors[f"replay/{name}"].numpy()
        model.replay_buffer.pos, full = tensors["replay/position"].tolist()
        model.replay_buffer.full = bool(full)


def _optimisers(model: Any) -> dict[str, torch.optim.Optimizer]:
    return {name: recursive_getattr(model, name) for name in model._get_torch_save_params()[0] if "optimizer" in name}
