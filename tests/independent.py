"""Values that were computed independently of this package."""

import json
from pathlib import Path

VALUES = json.loads(Path(__file__).with_name("independent_values.json").read_text())
WIDE_VALUES = json.loads(Path(__file__).with_name("independent_wide_values.json").read_text())
FIELD_VALUES = json.loads(Path(__file__).with_name("independent_field_values.json").read_text())
#: The paper's four panels, as (C, z), at N = 7 and w = 0.5.
PANELS = [(2, 1), (2, 2), (4, 1), (4, 2)]
