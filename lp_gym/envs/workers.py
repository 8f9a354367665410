"""Reaching the environments that `AsyncVectorEnv` and SB3's `SubprocVecEnv` keep in other processes."""

import gc
import io
import pickle
import pkgutil
from collections.abc import Callable
from typing import Any

import cloudpickle
import gymnasium

from lp_gym.model.checks import InputError

_HOOK = "_lp_gym_visitor"


def has_workers(env: Any) -> bool:
    """Whether this is one of those two."""
    return isinstance(env, gymnasium.vector.AsyncVectorEnv) or "remotes" in vars(env)


def ask_workers(env: Any, question: Callable[[Any], Any]) -> list[Any]:
    """`question(environment)` in each worker, with its outermost wrapper. `question` is a module's function."""
    call = env.call if isinstance(env, gymnasium.vector.AsyncVectorEnv) else env.env_method
    call("__setattr__", _HOOK, _visit)
    answers = call(_HOOK, question)
    for answer in answers:
        if isinstance(answer, str):
            raise InputError(
                f"The wrappers inside {type(env).__name__} cannot be copied out of its processes ({answer}): build "
                "the same wrappers in a SyncVectorEnv or DummyVecEnv, and pass that."
            )
    return [_Unpickler(io.BytesIO(answer)).load() for answer in answers]


def _visit(question: Callable[[Any], Any]) -> bytes | str:
    """Runs in a worker, which any exception would end. Workers give a hook no `self`, so it finds its holder."""
    try:
        env = next(each for each in gc.get_objects() if issubclass(type(each), gymnasium.Env) and _HOOK in vars(each))
        delattr(env, _HOOK)
        answer = io.BytesIO()
        _Pickler(answer).dump(question(env))
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return answer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves open files behind, and names a script's own classes, which unpickling would otherwise redefine."""

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, io.IOBase) or type(value).__name__ == "ResultsWriter":  # The file of SB3's Monitor.
            return "file"
        if (
            isinstance(value, type)
            and value.__module__ in ("__main__", "__mp_main__")
            and "<" not in value.__qualname__
        ):
            return f"__main__:{value.__qualname__}"
        return None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return None if name == "file" else pkgutil.resolve_name(name)
