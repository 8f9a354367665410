"""Which aids are on."""

import dataclasses
from dataclasses import dataclass

from lp_gym.model.checks import InputError

_NEED_THE_MODEL = ("priority_order", "expected_demand", "scale_reward", "shaping", "scenario_features")


@dataclass(frozen=True)
class Aids:
    """Which training aids are on. None of them changes which policy is optimal.

    | Aid | Effect |
    | --- | --- |
    | `priority_order` | candidates appear, and take their actions, with the costliest last bit first |
    | `features` | scale-free features replace the observation |
    | `dead_zone` | the lowest third of the action range sends nothing; two thirds up is about an even pace |
    | `expected_demand` | the demand phase's gains, and a task whose law is known, enter the reward in expectation |
    | `scale_reward` | the reward is divided by one constant, the mean cost of waiting and then sending evenly |
    | `shaping` | that cost, for what remains, is a shaping potential (for a discount of 1) |
    | `scenario_features` | the features also describe the scenario, and their number no longer depends on N |
    | `model_free` | only `features` and `dead_zone` are left, in forms that read nothing but the observation |
    """

    priority_order: bool = True
    features: bool = True
    dead_zone: bool = True
    expected_demand: bool = True
    scale_reward: bool = True
    shaping: bool = True
    scenario_features: bool = False
    model_free: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, bool):
                raise InputError(f"The aid {name} must be true or false, not {value!r}.")
            if value and self.model_free and name in _NEED_THE_MODEL:
                raise InputError(f"The aid {name} needs the model, so it cannot be on with model_free: leave one out.")
        if self.scenario_features and not self.features:
            raise InputError("The aid scenario_features adds to the aid features: turn that on too.")

    def switched(self, **switches: bool) -> "Aids":
        """These aids with some switched. `model_free=True` also turns off those that need the model."""
        if switches.get("model_free") is True:
            switches = dict.fromkeys(_NEED_THE_MODEL, False) | switches
        return dataclasses.replace(self, **switches)

    def to_dict(self) -> dict[str, bool]:
        """Keywords for `TrainingAids`. An aid that is off by default is listed only when it is on."""
        return {name: value for name, value in vars(self).items() if value or getattr(Aids, name)}
