"""A user's algorithm, `learner(make_env, timesteps, seed)`: naming it, and holding it to its budget."""

import functools
import hashlib
import inspect
import pkgutil
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from lp_gym.agents.sweep.code import Code, load
from lp_gym.agents.sweep.counting import EnvMaker
from lp_gym.agents.sweep.meter import meter_in
from lp_gym.envs.spaces import describe
from lp_gym.generators import seed_global_generators
from lp_gym.model import checks
from lp_gym.model.checks import InputError

#: What a learner may say of itself, in its attribute `knows`, and how reports put that.
KNOWLEDGE = {"rewards": "rewards only", "paired seeds": "paired seeds", "model": "the model"}


@dataclass(frozen=True)
class Learner:
    """A user's function, in a form that reaches any worker."""

    name: str
    knows: str | None
    code: Code
    pickled: bytes | None  # A function that was given as an object, and not by its name.

    @classmethod
    def of(cls, given: str | Callable[..., Any]) -> "Learner":
        function = given if callable(given) else load("A learner", given)
        inner = function.func if isinstance(function, functools.partial) else function
        if callable(given):
            module = getattr(inner, "__module__", None) or type(inner).__module__
            name = f"{module}:{getattr(inner, '__name__', type(inner).__name__)}"
        else:
            module, name = given.partition(":")[0], given
        try:
            inspect.signature(function).bind("make_env", "timesteps", "seed")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a function of (make_env, timesteps, seed): {error}.") from None
        knows = getattr(function, "knows", getattr(inner, "knows", None))
        if knows is not None:
            checks.choice(f"{name}.knows", knows, KNOWLEDGE)
        return cls(name, knows, Code.of(module), _pickled(name, given) if callable(given) else None)

    @property
    def digest(self) -> str:
        """It changes when the learner's source does."""
        return hashlib.sha256(self.code.digest.encode() + (self.pickled or b"")).hexdigest()


class Learned(NamedTuple):
    policy: Any
    env: Any  # The wrapped environment to play it on, or None for the plain one.
    log: dict[str, Any]  # The steps that it took, and its learning curve.


def learn(learner: Learner, make_env: EnvMaker, seed: int, progress: Callable[[float], None]) -> Learned:
    """Call the learner in a worker, where its code is importable."""
    function = pkgutil.resolve_name(learner.name) if learner.pickled is None else cloudpickle.loads(learner.pickled)
    meter, budget = meter_in(make_env.folder, make_env.budget), make_env.budget
    meter.progress = progress
    seed_global_generators(seed % 2**32)  # A worker does many jobs, and none may depend on those before it.
    try:
        returned = function(make_env, budget, seed)
    finally:  # An overrun is the cause to report, whatever error it has led to.
        steps = meter.total()
        if 10 * steps > 11 * budget:
            raise InputError(f"The learner took {steps:,} steps, more than a tenth over its budget of {budget:,}.")
    policy, env = returned if isinstance(returned, tuple | list) and len(returned) == 2 else (returned, None)
    if not (callable(policy) or hasattr(policy, "predict")):
        raise InputError(
            f"The learner must return a policy, or a policy and the environment to play it on, not "
            f"{reprlib.repr(returned)}. A policy is a function of an observation, or has SB3's predict."
        )
    scenario, spaces = describe(make_env())
    return Learned(policy, env, {"steps": steps, "curve": meter.curve(scenario, spaces.action_units)})


def _pickled(name: str, function: Callable[..., Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(f"{name} cannot be sent to a worker ({error}): give it as module:function.") from error
