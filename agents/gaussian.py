"""The noise on both of our networks' actions."""

from typing import Self

import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution


class ExportableGaussian(DiagGaussianDistribution):
    """SB3's noise on actions. Its check for NaN would stop torch's newer ONNX exporter, so there it is left out."""

    def proba_distribution(self, mean_actions: torch.Tensor, log_std: torch.Tensor) -> Self:
        checks = False if torch.compiler.is_compiling() else None  # None is torch's default.
        self.distribution = torch.distributions.Normal(mean_actions, log_std.exp(), validate_args=checks)
        return self
