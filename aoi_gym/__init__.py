"""A reinforcement-learning benchmark for Age of Information in random access.

Importing the package registers the environment ids. Everything else loads on first use.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from aoi_gym.environments import make_sb3_env, parallel_env, register_environments, vector_env
from aoi_gym.extensions.base import Extension
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser, User
from aoi_gym.support.version import VERSION

if TYPE_CHECKING:
    from aoi_gym.adapters.as_policy import as_policy
    from aoi_gym.catalog.evaluate import evaluate
    from aoi_gym.catalog.names import assuming, make_policy, mix, policy_names, register_policy
    from aoi_gym.envs.actor import policy_actor
    from aoi_gym.policies.observing import observe
    from aoi_gym.policies.protocol import Policy, View
    from aoi_gym.policies.table import TablePolicy
    from aoi_gym.reports.against import plot
    from aoi_gym.reports.behaviour import plot_policy
    from aoi_gym.rules.rule import rule
    from aoi_gym.scoring.comparing import compare
    from aoi_gym.scoring.result import Result
    from aoi_gym.sweeps.runner import SweepError, sweep
    from aoi_gym.sweeps.store import load_results
    from aoi_gym.theory.bound import lower_bound
    from aoi_gym.tuning.ranges import Range
    from aoi_gym.tuning.tunable import tuned

__version__ = VERSION

__all__ = [
    "Extension",
    "ExtensionUser",
    "InputError",
    "Policy",
    "Range",
    "Result",
    "Scenario",
    "SweepError",
    "TablePolicy",
    "User",
    "View",
    "as_policy",
    "assuming",
    "compare",
    "evaluate",
    "load_results",
    "lower_bound",
    "make_policy",
    "make_sb3_env",
    "mix",
    "observe",
    "parallel_env",
    "plot",
    "plot_policy",
    "policy_actor",
    "policy_names",
    "register_policy",
    "rule",
    "sweep",
    "tuned",
    "vector_env",
]

# Python started in a checkout finds the installed `agents` and `baselines` through this.
__path__ = pkgutil.extend_path(__path__, __name__)

_LAZY_MODULES = {
    "Policy": "policies.protocol",
    "Range": "tuning.ranges",
    "tuned": "tuning.tunable",
    "Result": "scoring.result",
    "SweepError": "sweeps.runner",
    "TablePolicy": "policies.table",
    "View": "policies.protocol",
    "as_policy": "adapters.as_policy",
    "assuming": "catalog.names",
    "mix": "catalog.names",
    "compare": "scoring.comparing",
    "observe": "policies.observing",
    "evaluate": "catalog.evaluate",
    "load_results": "sweeps.store",
    "lower_bound": "theory.bound",
    "make_policy": "catalog.names",
    "plot": "reports.against",
    "plot_policy": "reports.behaviour",
    "policy_actor": "envs.actor",
    "policy_names": "catalog.names",
    "register_policy": "catalog.names",
    "rule": "rules.rule",
    "sweep": "sweeps.runner",
}


def __getattr__(name: str) -> Any:
    if name in ("theory", "agents", "suite", "extensions"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LAZY_MODULES:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register_environments()
