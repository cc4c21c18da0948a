"""Brings a file of any earlier release to today's format, as it is opened.

No other module knows an old format. Each function here changes its document in place.
"""

import hashlib
import itertools
import json
from typing import Any

from aoi_gym.support.arrays import Array

Document = dict[str, Any]

#: The fields that scenarios gained after the first release, with the values that they had before.
_LATER_FIELDS = {"arrival": 1.0, "weights": 1.0, "churn": 0.0, "burst": 0.0, "capacity": 1}
_LATER_FIELDS |= {"price": 0.0, "penalty": "power", "extension": None, "smallest": None}
_LATER_FIELDS |= {"resize": 0.0}
_LATER_RESULTS = {"price_part": 0.0, "groups": [], "run_objectives": [], "seed_objectives": []}
_MOST_GIVEN = 5


def upgrade(kind: str, document: Document, arrays: dict[str, Array], file_stem: str) -> None:
    if kind == "sweep":
        document.setdefault("commands", [])
    elif kind == "cell":
        _cell(document, file_stem)
    elif kind == "suite":
        for row in document["tasks"]:
            row.setdefault("suite_version", 1)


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
