"""The Gymnasium ids of the suite's tasks. They are spelt out, since loading the suite is slow."""

import gymnasium

#: For each version: the form of its ids, its levels, and each scenario's steps in an episode.
_VERSIONS = {
    2: (
        "AoI/{level}-{scenario}-v2",
        ("none", "ack", "sense", "central"),
        {"paper": 840, "lossy": 1200, "sparse": 1680, "unequal": 480, "crowd": 6000},
    ),
    "open": (
        "AoI/open-{level}-{scenario}-v0",
        ("ack", "sense"),
        {"shifting": 2700, "paper": 1680, "lossy": 2040},
    ),
}


def register_tasks() -> None:
    for version, (form, levels, episodes) in _VERSIONS.items():
        for level in levels:
            for scenario, steps in episodes.items():
                env_id = form.format(level=level, scenario=scenario)
                if env_id not in gymnasium.registry:
                    gymnasium.register(
                        env_id,
                        entry_point="aoi_gym.suite.lookup:single_env",
                        vector_entry_point="aoi_gym.suite.lookup:vector_env",
                        kwargs={"name": f"{level}/{scenario}", "version": version},
                        max_episode_steps=steps,
                        order_enforce=False,
                        disable_env_checker=True,
                    )
