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

from lp_gym.agents.sweep import watching
from lp_gym.agents.sweep.code import Code, load, versions_of
from lp_gym.agents.sweep.counting import EnvMaker
from lp_gym.agents.sweep.fingerprint import fingerprint
from lp_gym.agents.sweep.meter import meter_in
from lp_gym.baselines.rules import NamedPolicy
from lp_gym.envs.spaces import describe
from lp_gym.envs.stack import wrappers_of
from lp_gym.envs.wrappers import AidedPolicy
from lp_gym.generators import seed_global_generators
from lp_gym.model import checks
from lp_gym.model.checks import InputError

#: What a learner may say of itself, in its attribute `knows`, and how reports put that.
KNOWLEDGE = {"rewards": "rewards only", "paired seeds": "paired seeds", "model": "the model"}


class UnusableReturnError(InputError):
    """The learner has trained, but what it returned cannot be played. Its other runs would end likewise."""


@dataclass(frozen=True)
class Learner:
    """A user's function, in a form that reaches any worker."""

    name: str
    knows: str | None
    code: Code
    pickled: bytes | None  # A function that was given as an object, and not by its name.
    digest: str  # It changes when the learner's source does.
    libraries: dict[str, str]  # The versions of those that its source imports.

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
        try:
            pickled = cloudpickle.dumps(given) if callable(given) else None
            mark, uses = fingerprint(given) if callable(given) else (b"", [])
        except Exception as error:
            raise InputError(f"{name} cannot be sent to a worker ({error}): give it as module:function.") from error
        code = Code.of(module, *uses)
        return cls(name, knows, code, pickled, _digest(code, mark), versions_of([*uses, *code.imports()]))

    @property
    def earlier_digest(self) -> str:
        """What release 0.3.0 recorded for it, if that covered the same files."""
        return _digest(self.code, self.pickled or b"")


def _digest(code: Code, mark: bytes) -> str:
    return hashlib.sha256(code.digest.encode() + mark).hexdigest()


class Learned(NamedTuple):
    policy: Any
    env: Any  # The wrapped environment to play it on, or None for the plain one.
    log: dict[str, Any]  # The steps that it took, and its learning curve.
    notes: list[str]


def learn(
    learner: Learner, make_env: EnvMaker, seed: int, progress: Callable[[float], None], counts_evaluate: bool
) -> Learned:
    """Call the learner in a job's process, where its code is importable."""
    meter, budget = meter_in(make_env.folder, make_env.budget), make_env.budget
    meter.progress = progress
    seed_global_generators(seed % 2**32)  # For what its module draws as it loads,
    function = pkgutil.resolve_name(learner.name) if learner.pickled is None else cloudpickle.loads(learner.pickled)
    seed_global_generators(seed % 2**32)  # and for torch, if that has only now been loaded.
    watching.listen("lp_gym.evaluate", meter.add_steps if counts_evaluate else None)
    try:
        returned = function(make_env, budget, seed)
    finally:  # An overrun is the cause to report, whatever error it has led to.
        watching.listen("lp_gym.evaluate", None)
        steps = meter.total()
        if 10 * steps > 11 * budget:
            included = ", those in evaluate included" if counts_evaluate else ""
            raise InputError(
                f"The learner took {steps:,} steps{included}, more than a tenth over its budget of {budget:,}."
            )
    policy, env = _playable(returned)
    notes = [] if steps else [f"{learner.name} took no step in make_env's envs."]
    kept = {wrapper.name for wrapper in wrappers_of(env)} if env is not None else set()
    forgotten = [name for name in meter.noted("wrapper") if name not in kept]
    if forgotten and not isinstance(policy, AidedPolicy | NamedPolicy):
        notes.append(
            f"{learner.name} trained behind {' and '.join(forgotten)}, but its policy was scored without: unless the "
            "policy does that work itself, return it with the wrapped environment, as `return policy, env`."
        )
    scenario, spaces = describe(make_env())
    return Learned(policy, env, {"steps": steps, "curve": meter.curve(scenario, spaces.action_units)}, notes)


def _playable(returned: Any) -> tuple[Any, Any]:
    policy, env = returned if isinstance(returned, tuple | list) and len(returned) == 2 else (returned, None)
    if not (callable(policy) or hasattr(policy, "predict")):
        raise UnusableReturnError(
            f"The learner must return a policy, or a policy and the environment to play it on, not "
            f"{reprlib.repr(returned)}. A policy is a function of an observation, or has SB3's predict."
        )
    try:
        if env is not None:
            describe(env)
    except Exception as error:  # Each library has its own for workers that are gone.
        raise UnusableReturnError(
            f"The environment that the learner returned cannot be played ({type(error).__name__}: {error}). "
            "Return one from make_env, and do not close it: lp-gym does that after scoring."
        ) from error
    return policy, env
