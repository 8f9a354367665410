"""Whether a user's policy plays through the wrappers of their environment."""

from typing import Any, NamedTuple

from gymnasium.spaces import Space

from lp_gym.envs.layers import PLAYING, Layer, layers_of, spaces_of, training_layers
from lp_gym.envs.spaces import describe
from lp_gym.model.checks import InputError

_UNFIT, _SAME_SHAPE, _EQUAL = range(3)


class Wrapping(NamedTuple):
    names: list[str]  # The wrappers to play through, outermost first. With none, the policy sees the plain environment.
    warnings: list[str]


def wrapping_for(name: str, policy: Any, env: Any, wrappers: bool | None) -> Wrapping:
    """A model that carries its spaces plays through them, unless only the plain environment fits it."""
    layers, spaces = _changing(layers_of(env)), describe(env)[1]
    names, has_spaces = [layer.name for layer in layers], any(isinstance(s, Space) for s in spaces_of(policy))
    plain = spaces.observation_space(), spaces.action_space()
    wrapped = spaces_of(env) if layers else plain
    is_through = bool(layers) and (
        has_spaces and _fit(policy, wrapped) >= _fit(policy, plain) if wrappers is None else wrappers
    )
    shown, warnings = wrapped if is_through else plain, []
    if _fit(policy, shown) == _UNFIT:
        raise InputError(
            f"The policy {name} was built for {_described(spaces_of(policy))}, but the "
            f"{'wrapped' if is_through else 'plain'} environment has {_described(shown)}: give evaluate the "
            "environment that it was trained on, with its wrappers, and do not set wrappers=False."
        )
    if wrappers is None and layers and not has_spaces:
        warnings.append(
            f"The policy {name} was scored on the plain environment, without {', '.join(names)}. Pass wrappers=True if "
            "it was written for them, or wrappers=False if not."
        )
    played = names if is_through else []
    lost = [layer.name for layer in _changing(training_layers(policy)) if layer.is_certain]
    lost = [each for each in lost if each.removeprefix("Vector") not in {n.removeprefix("Vector") for n in played}]
    if wrappers is not False and (lost or _fit(policy, shown) == _SAME_SHAPE):
        cause = f"behind {', '.join(lost)}, which it is scored without" if lost else "on spaces with other bounds"
        warnings.append(
            f"The policy {name} was trained {cause}, so its score may be wrong. Give evaluate the environment that it "
            "was trained on, or pass wrappers=False if the plain one is meant."
        )
    for layer in layers if is_through else ():
        if layer.is_certain and "episodes" in layer.changes and len(layer.changes) == 1:
            raise InputError(
                f"{layer.name} ends episodes before their deadline, so the energy of {name} could not be compared "
                "with the optimum: remove that limit, or pass wrappers=False."
            )
        if layer.is_untrained:
            warnings.append(f"{layer.name} has seen no observations. Load the statistics that {name} was trained with.")
    return Wrapping(played, warnings)


def _changing(layers: list[Layer]) -> list[Layer]:
    return [layer for layer in layers if set(layer.changes) & set(PLAYING)]


def _fit(policy: Any, spaces: tuple[Any, Any]) -> int:
    pairs = [(own, given) for own, given in zip(spaces_of(policy), spaces, strict=True) if isinstance(own, Space)]
    if all(own == given for own, given in pairs):
        return _EQUAL
    return _SAME_SHAPE if all(type(own) is type(given) and own.shape == given.shape for own, given in pairs) else _UNFIT


def _described(spaces: tuple[Any, Any]) -> str:
    kinds = (f"{type(space).__name__}{getattr(space, 'shape', None) or ''}" for space in spaces)
    return "observations {} and actions {}".format(*kinds)
