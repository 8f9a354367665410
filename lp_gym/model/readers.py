"""The model's only imports from the layer above it: the readers of users' files and of sizes written as text.

Scenario keywords may name a file, and each reader builds a part of the model. So they load when they are first called.
"""

from collections.abc import Mapping
from typing import Any

from lp_gym.model import checks


def trace(**options: Any) -> Any:
    from lp_gym.inputs.traces.channel import trace_channel

    return checks.build("channel of kind trace", trace_channel, options)


def program(spec: Mapping[str, Any]) -> Any:
    from lp_gym.inputs.tasks.program import load_program

    return load_program(spec)


def replay(spec: Any) -> Any:
    from lp_gym.inputs.predictions.replay import load_replay

    return load_replay(spec)


def bits(field: str, sizes: Any) -> Any:
    from lp_gym.inputs.tasks.quantities import in_bits

    return in_bits(field, sizes)
