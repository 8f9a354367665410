"""Live prefetching for mobile computation offloading. Importing this package registers its environments."""

from pathlib import Path

import gymnasium

from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.channels.registry import check_channel, register_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.registry import check_energy_law, register_radio
from lp_gym.model.ids import ENV_DEFAULTS
from lp_gym.model.scenario import Scenario

__version__ = "0.4.0"
__all__ = [
    "Channel",
    "EnergyLaw",
    "GainLaw",
    "InputError",
    "Scenario",
    "__version__",
    "check_channel",
    "check_energy_law",
    "register_channel",
    "register_radio",
]

# In a checkout, `baselines` and `agents` lie beside this package instead of inside it.
if not (Path(__file__).parent / "baselines").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

_ONE_PHONE = ("lp_gym.envs.single:LivePrefetchEnv", "lp_gym.envs.vector:LivePrefetchVectorEnv")
_CELL = ("lp_gym.envs.cell.central:CellEnv", "lp_gym.envs.cell.central:CellVectorEnv")

for _id, _defaults in ENV_DEFAULTS.items():
    _single, _vector = _CELL if "num_phones" in _defaults else _ONE_PHONE
    gymnasium.register(_id, entry_point=_single, vector_entry_point=_vector, kwargs=_defaults)
