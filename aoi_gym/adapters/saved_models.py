"""Models on disk. Only what scoring needs is read, and no code unless the user trusts the file."""

import base64
import io
import json
import pickle
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from aoi_gym.adapters.inert_pickles import Named, inert, rebuilt
from aoi_gym.adapters.inputs import FrameStack, normalisers
from aoi_gym.adapters.training_env import HARMLESS, Training
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.support.checks import InputError, require_extra
from aoi_gym.support.files import PathLike, as_path
from aoi_gym.support.formats import damage_reported

#: What scoring reads of a zip's settings. The last two only tell the kind of algorithm.
_SETTINGS = (
    *("policy_class", "policy_kwargs", "use_sde", "observation_space", "action_space"),
    *("_last_obs", "_last_original_obs", "num_timesteps", "exploration_rate", "buffer_size"),
)


class SavedModel(SimpleNamespace):
    """A zip's settings, with its network as `policy`."""

    @classmethod
    def of_network(cls, network: Any, **settings: Any) -> "SavedModel":
        spaces = {name: getattr(network, name) for name in ("observation_space", "action_space")}
        return cls(**settings | spaces, policy=network, predict=network.predict)


def load_saved(path: PathLike, trust: bool) -> tuple[Any, Training]:
    """A stable-baselines3 zip file, or the final model of an RL Zoo run."""
    require_extra("train", "stable_baselines3", "yaml")
    place = as_path("agent", path)
    if not place.is_dir():
        model = _load_zip(place, trust)
        return model, Training.from_tag(model.observation_space, may_be_stale=True)
    configs = sorted(place.glob("*/config.yml"))
    if len(configs) != 1:
        raise InputError(f"{place} is not one RL Zoo run, such as logs/ppo/AoI-Channel-v0_1")
    final = place / f"{configs[0].parent.name}.zip"
    if not final.exists():
        raise InputError(
            f"the RL Zoo run in {place} is unfinished: it has no {final.name}. Name a checkpoint "
            "with as_policy(ZIP, normalizer=PKL)"
        )
    training, model = _zoo_training(configs[0], trust), _load_zip(final, trust)
    tagged = Training.from_tag(model.observation_space)
    training = (
        replace(training, scenario=tagged.scenario, shown=tagged.shown)
        if tagged.scenario
        else training
    )
    model._vec_normalize_env = True  # the run's own settings have been read
    return model, training


def _load_zip(file: Path, trust: bool) -> Any:
    """The network alone, which is the same whichever algorithm trained it."""
    import torch
    from stable_baselines3.common.policies import BasePolicy

    try:
        with zipfile.ZipFile(file) as archive:
            stored, weights = json.loads(archive.read("data")), archive.read("policy.pth")
        data = {name: _setting(stored[name], trust) for name in _SETTINGS if name in stored}
        if episodes := stored.get("ep_info_buffer"):
            data["ep_info_buffer"] = _episodes(episodes)
        if not issubclass(data["policy_class"], BasePolicy):
            raise ValueError("its policy_class is no policy")
        arguments = data["policy_kwargs"] | ({"use_sde": True} if data["use_sde"] else {})
        spaces = data["observation_space"], data["action_space"]
        network = data["policy_class"](*spaces, lambda _: 0.0, **arguments)
        network.load_state_dict(torch.load(io.BytesIO(weights), "cpu", weights_only=True))
    except Exception as error:
        raise InputError(f"cannot load {file} as a stable-baselines3 model: {error}") from error
    return SavedModel.of_network(network, **data)


def _setting(stored: Any, trust: bool) -> Any:
    """One that JSON cannot hold is a pickle."""
    if not (isinstance(stored, dict) and ":serialized:" in stored):
        return stored
    pickled = base64.b64decode(stored[":serialized:"])
    if trust:
        return pickle.loads(pickled)
    value = inert(pickled)
    if isinstance(value, dict):  # only training needs an optimiser
        value = {name: x for name, x in value.items() if not name.startswith("optimizer_")}
    return rebuilt(value)


def _episodes(stored: dict[str, str]) -> tuple[Any, ...]:
    """The last ones of training. Only their plain values are read, so nothing is rebuilt."""
    episodes: Named = inert(base64.b64decode(stored[":serialized:"]))
    return episodes.items


def _zoo_training(file: Path, trust: bool) -> Training:
    with damage_reported(file):
        config = _read_yaml(file)
    arguments = file.with_name("args.yml")
    with damage_reported(arguments):
        given = _read_yaml(arguments).get("env_kwargs") if arguments.exists() else None
    with damage_reported(file):
        settings = config.get("env_kwargs") or given or {}
        fields = {name: settings[name] for name in SCENARIO_FIELDS if name in settings}
        scenario = Scenario(**fields) if trust else Scenario.from_dict(fields)
        listed = [config.get(key) or [] for key in ("env_wrapper", "vec_env_wrapper")]
        wrappers = [
            each for some in listed for each in (some if isinstance(some, list) else [some])
        ]
        frames = int(config.get("frame_stack") or 1)
        shown = {
            "feedback": str(settings.get("feedback", "none")).lower(),
            "history": int(settings.get("history", 0)),
            "observation": str(settings.get("observation", "basic")).lower(),
            "period": settings.get("period") or None,
            "hints": bool(settings.get("hints")),
        }
    for wrapper in wrappers:
        name = str(next(iter(wrapper)) if isinstance(wrapper, dict) else wrapper)
        if f"{name.partition('.')[0]}.{name.rpartition('.')[2]}" not in HARMLESS:
            raise InputError(
                f"the run was trained behind {name}. Load the model with its environment, as in "
                "PPO.load(ZIP, env), and give that to as_policy"
            )
    steps = (
        normalisers(file.with_name("vecnormalize.pkl"), trust) if config.get("normalize") else []
    )
    steps += [FrameStack(frames)] if frames > 1 else []
    return Training(scenario, shown, steps)


def _read_yaml(file: Path) -> dict[str, Any]:
    """The Zoo writes an OrderedDict under a Python tag, which is read here as plain lists."""
    import yaml

    class Loader(yaml.SafeLoader):
        pass

    def untagged(loader: Any, tag: str, node: Any) -> Any:
        if not isinstance(node, yaml.SequenceNode):
            return tag
        items = loader.construct_sequence(node, deep=True)
        return dict(*items) if tag.endswith("OrderedDict") else items

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", untagged)
    try:
        return dict(yaml.load(file.read_bytes(), Loader))
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from None
