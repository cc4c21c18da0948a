"""The channel's recent slots as plain text."""

from aoi_gym.model.scenario import Scenario
from aoi_gym.pictures.trace import Recent

MOST_USERS_SHOWN = 64
_MARKS = ".DXes "


def shown_shape(scenario: Scenario) -> tuple[int, int]:
    """How many clusters, and how many users of each, fit in a picture."""
    users = min(scenario.cluster_size, MOST_USERS_SHOWN)
    return min(scenario.n_clusters, MOST_USERS_SHOWN // users, 8), users


def caption(scenario: Scenario) -> str:
    clusters, users = shown_shape(scenario)
    if clusters * users == scenario.n_users:
        return str(scenario)
    return f"{scenario} (showing {users} users of {clusters} of the clusters)"


def channel_text(scenario: Scenario, recent: Recent) -> str:
    if not len(recent.slots):
        return f"{caption(scenario)}: no slot played yet\n"
    clusters, users = shown_shape(scenario)
    lines = [f"{caption(scenario)}, slots {recent.slots[0]} to {recent.slots[-1]}"]
    for cluster in range(clusters):
        lines.append(f"cluster {cluster}")
        for user in range(users):
            marks = "".join(_mark(recent, (at, cluster, user)) for at in range(len(recent.slots)))
            lines.append(f"  user {user:<3}{marks}  age {recent.active[-1, cluster, user]}")
    idle = "".join("I" if age == 1 else "." for age in recent.passive)
    lines.append(f"passive   {idle}  age {recent.passive[-1]}")
    legend = "D delivered, X collided, e erased, I idle slot"
    if scenario.has_arrivals:
        legend += ", + arrival, s stale delivery"
    if scenario.churn or scenario.smallest:
        legend += ", n newcomer"
    lines.append(legend)
    return "\n".join(lines) + "\n"


def _mark(recent: Recent, place: tuple[int, int, int]) -> str:
    if recent.outcomes[place]:
        return _MARKS[int(recent.outcomes[place])]
    if recent.newcomers[place]:
        return "n"
    return "+" if recent.arrivals[place] else "."
