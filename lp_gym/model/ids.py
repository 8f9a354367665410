"""The keywords that each environment id stands for."""

from typing import Any

from lp_gym.model import checks

_FADING = {"kind": "gamma", "shape": 2}

ENV_DEFAULTS: dict[str, dict[str, Any]] = {
    "LivePrefetch/Slow-v0": {"channel": {"kind": "constant", "gain": 1}},
    "LivePrefetch/Fast-v0": {"channel": _FADING},
    "LivePrefetch/Correlated-v0": {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}},
    "LivePrefetch/Trace-v0": {"channel": {"kind": "trace"}},
    "LivePrefetch/Program-v0": {"channel": _FADING, "program": {}},
    "LivePrefetch/Radio-v0": {"channel": _FADING, "radio": {}},
    "LivePrefetch/Replay-v0": {"channel": _FADING, "replay": {}},
    "LivePrefetch/Cell-v0": {"channel": _FADING, "num_phones": 4},
    "LivePrefetch/Edge-v0": {
        "channel": _FADING,
        "radio": {},
        "cpu": {},
        "num_phones": 4,
        "unless_stated": {"total_bits": 320_000, "snr_db": [26, 14]},
    },
}


def full_id(given: Any) -> str:
    """An id, which may lack its namespace or have Gymnasium's prefix "lp_gym:"."""
    name = str(given).removeprefix("lp_gym:")
    return checks.choice("env_id", name if "/" in name else f"LivePrefetch/{name}", ENV_DEFAULTS)
