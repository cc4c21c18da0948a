"""Models on disk. Opening them unpickles, so only what the user has named comes here."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

from aoi_gym.adapters.inputs import FrameStack, normalisers
from aoi_gym.adapters.training_env import Training
from aoi_gym.adapters.wrappers import HARMLESS
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.support.checks import require_extra
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_path, blaming

# Only training needs these, and they may name classes that are not installed here.
_SCHEDULES = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


class SavedModel(SimpleNamespace):
    """A zip's settings, with its network as `policy`."""

    @classmethod
    def of_network(cls, network: Any, **settings: Any) -> "SavedModel":
        spaces = {name: getattr(network, name) for name in ("observation_space", "action_space")}
        return cls(**settings | spaces, policy=network, predict=network.predict)


def load_saved(path: PathLike) -> tuple[Any, Training]:
    """A stable-baselines3 zip file, or the final model of an RL Zoo run."""
    require_extra("train", "stable_baselines3", "yaml")
    place = as_path("agent", path)
    if not place.is_dir():
        model = _load_zip(place)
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
    training, model = _zoo_training(configs[0]), _load_zip(final)
    model._vec_normalize_env = True  # the run's own settings have been read
    return model, training


def _load_zip(file: Path) -> Any:
    """The network alone, which is the same whichever algorithm trained it."""
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        unused: dict[str, Any] = dict.fromkeys(_SCHEDULES)
        data, weights, _ = load_from_zip_file(file, custom_objects=unused, device="cpu")
        assert data is not None, "it holds no settings"
        arguments = data["policy_kwargs"] | ({"use_sde": True} if data["use_sde"] else {})
        spaces = data["observation_space"], data["action_space"]
        network = data["policy_class"](*spaces, lambda _: 0.0, **arguments)
        network.load_state_dict(weights["policy"])
    except Exception as error:
        raise InputError(f"cannot load {file} as a stable-baselines3 model: {error}") from error
    return SavedModel.of_network(network, **data)


def _zoo_training(file: Path) -> Training:
    with blaming(file):
        config = _read_yaml(file)
    arguments = file.with_name("args.yml")
    with blaming(arguments):
        given = _read_yaml(arguments).get("env_kwargs") if arguments.exists() else None
    with blaming(file):
        settings = config.get("env_kwargs") or given or {}
        scenario = Scenario(
            **{name: settings[name] for name in SCENARIO_FIELDS if name in settings}
        )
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
        }
    for wrapper in wrappers:
        name = str(next(iter(wrapper)) if isinstance(wrapper, dict) else wrapper)
        if f"{name.partition('.')[0]}.{name.rpartition('.')[2]}" not in HARMLESS:
            raise InputError(
                f"the run was trained behind {name}. Load the model with its environment, as in "
                "PPO.load(ZIP, env), and give that to as_policy"
            )
    steps = normalisers(file.with_name("vecnormalize.pkl")) if config.get("normalize") else []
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
