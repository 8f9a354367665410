"""Whether a channel and a radio describe the same link: the length of a slot, and the SNR."""

import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Any

from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.measured.trace import Trace
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.shannon import ShannonRadio, shannon_radio

_USUAL_SLOT = inspect.signature(shannon_radio).parameters["slot_seconds"].default
_SAME_SLOT = 0.05  # How far two lengths of a slot may differ, as a share of the longer.


def on_radios_clock(channel: Any, radio: Any) -> Any:
    """A channel's options, with the radio's slot wherever they leave the length of a slot to the radio."""
    if not isinstance(channel, Mapping):
        return channel
    options = radio if isinstance(radio, Mapping) else {"kind": None}
    slot = options.get("slot_seconds", _USUAL_SLOT if options.get("kind", "shannon") == "shannon" else None)
    filled = dict(channel)
    if channel.get("kind") == "trace" and channel.get("resample") is True:
        if slot is None:
            raise InputError(
                "channel.resample = true needs a radio with slot_seconds. Without one, give the length of a slot in "
                "seconds, such as channel.resample = 0.01."
            )
        filled["resample"] = slot
    if (
        channel.get("kind") == "markov"
        and channel.get("doppler_hz") is not None
        and channel.get("slot_seconds") is None
    ):
        filled["slot_seconds"] = slot
    return filled | ({"fading": on_radios_clock(channel["fading"], radio)} if "fading" in channel else {})


def check_agreement(channel: Channel, law: EnergyLaw, radio: Mapping[str, Any] | None) -> tuple[str, ...]:
    """What results must say of the two together. It also warns of slots that differ."""
    if radio is None:
        return ()
    slot = getattr(law, "slot_seconds", radio.get("slot_seconds"))
    doubts, notes = [], []
    if isinstance(slot, int | float):
        is_trace = isinstance(channel, Trace)
        if _differs(channel.slot_seconds, slot):
            doubts.append((_of_rows if is_trace else _of_slots)(channel, slot))
        elif is_trace and channel.slot_seconds is None:
            notes.append(f"The trace has no clock in seconds, so each row is taken as one slot of {slot:g} s.")
        if isinstance(channel, Trace) and channel.fading and _differs(channel.fading.slot_seconds, slot):
            doubts.append(_of_slots(channel.fading, slot, "channel.fading"))
    if isinstance(channel, Trace) and isinstance(law, ShannonRadio):
        notes += _of_levels(channel.level_db, 10 * math.log10(law.snr))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=1)
    return (*doubts, *notes)


def _differs(own: float | None, slot: float) -> bool:
    return own is not None and not math.isclose(own, slot, rel_tol=_SAME_SLOT)


def _of_rows(trace: Channel, slot: float) -> str:
    return (
        f"The trace's rows are {trace.slot_seconds:.4g} s apart, but each plays as one of the radio's slots of "
        f"{slot:g} s. Set channel.resample=true to make the rows as long as the slots, or "
        f"radio.slot_seconds={trace.slot_seconds:.4g} for the reverse."
    )


def _of_slots(channel: Channel, slot: float, field: str = "channel") -> str:
    return (
        f"{field}.slot_seconds is {channel.slot_seconds:g} s, but radio.slot_seconds is {slot:g} s, so the channel "
        "moves at another pace than the radio sends. Give both the same value, or give only the radio's."
    )


def _of_levels(measured_db: float | None, played_db: float) -> list[str]:
    if measured_db is None:
        return [
            f"The trace holds no SNR, so only its changes count, and not its level: an SNR of {played_db:.1f} dB was "
            "assumed at its mean. radio.snr_db or radio.path_loss_db sets it."
        ]
    if abs(measured_db - played_db) < 0.05:
        return []
    return [f"The trace's mean SNR is {measured_db:.1f} dB, but it plays at the radio's {played_db:.1f} dB."]
