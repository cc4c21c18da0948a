"""Brings a file of any earlier release to today's format, as it is opened.

No other module knows an old format. Each function here changes its document in place.
"""

import hashlib
import itertools
import json
import math
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array

Document = dict[str, Any]

#: The fields that scenarios gained after the first release, with the values that they had before.
_LATER_FIELDS: Document = {"arrival": 1.0, "weights": 1.0, "churn": 0.0, "burst": 0.0}
_LATER_FIELDS |= {"price": 0.0, "penalty": "power", "extension": None, "smallest": None}
_LATER_FIELDS |= {"resize": 0.0, "capacity": 1}
_LATER_RESULTS = {"price_part": 0.0, "groups": [], "run_objectives": [], "seed_objectives": []}
_MOST_GIVEN = 5
#: Added to a value, so that a ReLU passes it on.
_POSITIVE = 64.0


def upgrade(kind: str, document: Document, arrays: dict[str, Array], file_stem: str) -> None:
    if kind == "sweep":
        document.setdefault("commands", [])
    elif kind == "cell":
        _cell(document, file_stem)
    elif kind == "suite":
        for row in document["tasks"]:
            row.setdefault("suite_version", 1)
    elif kind == "run" and document["format_version"] < 6:
        _training(document, "validations")
    elif kind == "policy" and document["format_version"] < 6:
        _policy(document, arrays)
    elif kind == "checkpoint" and document["format_version"] < 6:
        _checkpoint(document, arrays)


def current_name(stored: Any) -> Any:
    """Another library's network once had a format of its own."""
    return "aoi-gym policy" if stored == "aoi-gym network" else stored


def upgraded_observation(settings: Document) -> Document:
    """As a model's zip or a policy's file tells them. Hints were once on by default."""
    return {"hints": settings.get("observation") in ("open", "memory")} | settings


def upgraded_row(row: Document) -> Document:
    """A result, which users also keep as a plain row."""
    return _LATER_FIELDS | _LATER_RESULTS | row


def _cell(cell: Document, file_stem: str) -> None:
    cell.setdefault("training_seed", [1, 1])
    row = cell["result"] = upgraded_row(cell["result"])
    if cell["format_version"] > 1:
        return
    size = row["cluster_size"]
    everyone = {"users": size, "weight": 1.0, "erasure": row["erasure"], "arrival": 1.0}
    everyone |= {"mean_age": row["active_mean"], "throughput": row["throughput"] / size}
    row |= {"classes": [everyone], "package_version": cell["package_version"], "policy_file": ""}
    cell |= {"label": _label_in_name(row, file_stem), "policy_digest": "built-in, revision 0"}


def _label_in_name(row: Document, file_stem: str) -> Any:
    """Version 1 kept the parameters that were given only in the hash that names the file."""
    scenario = {name: row[name] for name in ("cluster_size", "n_clusters", "w", "z", "erasure")}
    items = [f"{name}={value}" for name, value in row["params"].items()][:_MOST_GIVEN]
    for count in range(1, len(items) + 1):
        for given in itertools.permutations(items, count):
            label = f"{row['policy']}:{','.join(given)}"
            if hashlib.sha256(json.dumps([label, scenario]).encode()).hexdigest()[:32] == file_stem:
                return label
    return row["policy"]


def _training(document: Document, curve: str) -> None:
    document["settings"] = _training_settings(document["settings"])
    for point in document[curve]:
        point["period"] = point.pop("pace", 0)


def _training_settings(stored: Document) -> Document:
    old = {"pace": 0.0, "starts": 1, "patience": 0, "search": 0.0} | stored
    if "observation" not in old:  # before version 4
        old |= {"observation": "periodic" if old["pace"] else "basic", "episode_starts": "random"}
        if old["kind"] == "central":
            old |= {"observation": "ranked", "credit": "difference"}
    starts = old.pop("episode_starts")
    new = {"period": old.pop("pace"), "learners": old["starts"]}
    new |= {"reward": "own" if old.pop("credit") == "difference" else "scaled"}
    new |= {"starts": "mixed" if old.pop("restart_every") and old["kind"] != "markov" else starts}
    return upgraded_observation(old | new)


def _checkpoint(header: Document, arrays: dict[str, Array]) -> None:
    _training(header, "curve")
    for name in ("stalls", "cools_from", "search_steps"):
        header.setdefault(name, 0)
    for about in header.setdefault(
        "snapshots", {"learner": {"timing": {}, "merit": None}}
    ).values():
        timing = about["timing"]
        timing |= {
            "period": timing.pop("pace", header["settings"]["period"]),
            "slip": timing.get("slip", 0),
        }
    for place, finalist in enumerate(header["finalists"]):
        prefix = f"finalist{place}/"
        own = {x[len(prefix) :]: arrays.pop(x) for x in list(arrays) if x.startswith(prefix)}
        _policy(finalist, own)
        arrays |= {prefix + name: array for name, array in own.items()}
    is_stock = header["settings"]["kind"] in ("central", "markov")
    for name in [name for name in arrays if not name.startswith("finalist")]:
        new = name.replace("/shortcut", "/skip")
        if is_stock:  # the critic saw more than stock PPO's does, so it starts afresh
            new = new.replace("/actor.4", "/action_net").replace(
                "/actor.", "/mlp_extractor.policy_net."
            )
        arrays[new.replace("/log_spread", "/log_std")] = arrays.pop(name)


def _policy(header: Document, arrays: dict[str, Array]) -> None:
    arrays["relu_layers"] = np.array(header.pop("relu_layers", []), np.float32)
    arrays["skip"] = arrays.pop("shortcut", np.zeros(0, np.float32))
    if header.get("format") == "aoi-gym network":
        header["kind"] = "external"
        if header["acts_for"] == "User":
            header["settings"] = upgraded_observation(header["settings"])
        return
    period = header["period"] = header.pop("pace", 0)
    header |= {"slip": 0, "observation": "periodic" if period else "basic"} | header
    header |= upgraded_observation(header)
    if "settings" in header:
        header["settings"] = _training_settings(header["settings"])
    if header.pop("has_ceiling", bool(period) and header["kind"] in ("ack", "sense")):
        _with_ceiling(header, arrays)
    if (offsets := arrays.pop("offsets")).size:
        # Each value of k, of the age and of the gain had an offset to the logit.
        columns, knots = (0, 2, 6 + header["history"]), np.linspace(-1, 7, offsets.shape[1])
        _carry(
            arrays, [(column, knots, each) for column, each in zip(columns, offsets, strict=False)]
        )
        arrays["weights3"], arrays["biases3"] = (
            arrays[x].sum(-1, keepdims=True) for x in ("weights3", "biases3")
        )


def _with_ceiling(header: Document, arrays: dict[str, Array]) -> None:
    """Version 2 held a user back by its backlog b, which added e^m to the odds against sending.

    So the logit l becomes l − softplus(l + m), which a last layer of ReLUs draws.
    """
    low, never = _LATER_FIELDS | header["scenario"], -30.0

    def log_odds(backlog: Any) -> Any:
        return np.log(np.maximum(backlog / 2.5 - 1, math.exp(never)) / (1 - header["slip"]))

    curves: list[Any] = [(4, [-2, -1.999], [-2 * never, 0])]  # with no gain it was silent
    sizes, has_arrivals = np.geomspace(1e5, 1, 96), low["arrival"] != 1
    if header["kind"] == "sense":
        backlogs = np.append(np.geomspace(1e5, 17, 32), np.arange(16, 0.9, -0.25))
        curves.append((11 + 3 * has_arrivals, 4 / backlogs - 2, log_odds(backlogs)))
    else:  # after a failure, 0.7 N were taken to be waiting
        curves.append((8, [-1, 1], [log_odds(0.7 * low["cluster_size"]), never]))
    if "up_to" in header:  # an input tells N, with which the period and that backlog grow
        growth = -np.log(sizes / low["cluster_size"]) * (header["kind"] == "sense")
        curves.append((len(arrays["weights0"]) - 8 - has_arrivals, 6 / sizes - 1, growth))
    _carry(arrays, curves)
    knots = np.arange(-10, 10.1, 0.25)
    slopes = np.diff(np.logaddexp(0, knots)) / 0.25
    mixing = np.column_stack([[1, 0], np.ones((2, len(knots)))])
    shifts = np.append(_POSITIVE, -math.log(max(round(header["period"]), 2)) - knots)
    arrays["weights3"] = arrays["weights3"] @ mixing
    arrays["biases3"] = arrays["biases3"] @ mixing + shifts
    arrays["weights4"] = np.append(1, -np.diff(slopes, prepend=0, append=1))[:, None]
    arrays["biases4"], arrays["relu_layers"] = np.array([-_POSITIVE]), np.array([0.0, 3.0])


def _carry(arrays: dict[str, Array], curves: list[Any]) -> None:
    """Gives a network of two tanh layers a second output: a sum of broken lines of its inputs.

    Each curve is an input's column, rising knots, and the values there. A new first layer of ReLUs
    draws them, and their sum passes the tanh layers so scaled down that those leave it as it is.
    """
    from scipy.linalg import block_diag

    inputs, scale = len(arrays["weights0"]), 2.0**-10
    columns = np.concatenate([[column] * len(knots) for column, knots, _ in curves])
    bends = np.concatenate(
        [np.diff(np.diff(y) / np.diff(x), prepend=0, append=0) for _, x, y in curves]
    )
    layers = [(arrays[f"weights{place}"], arrays[f"biases{place}"]) for place in range(3)]
    layers[0] = layers[0][0], layers[0][1] - _POSITIVE * layers[0][0].astype(float).sum(axis=0)
    lane = [
        (scale * bends[:, None], scale * sum(y[-1] for *_, y in curves)),
        ([[1]], 0),
        ([[1 / scale]], 0),
    ]
    arrays["weights0"] = np.hstack([np.eye(inputs), -np.eye(inputs)[:, columns]])
    arrays["biases0"] = np.concatenate([[_POSITIVE] * inputs, *(knots for _, knots, _ in curves)])
    for place, ((weights, biases), (own_weights, own_bias)) in enumerate(
        zip(layers, lane, strict=True), 1
    ):
        arrays[f"weights{place}"] = block_diag(weights, own_weights)
        arrays[f"biases{place}"] = np.append(biases, own_bias)
    arrays["relu_layers"] = np.zeros(1)
