"""The look of every picture and figure."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib

_STYLE: Any = {
    "text.parse_math": False,  # a user's label stays text, dollar signs and all
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.alpha": 0.25,
    "font.size": 9,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "legend.handlelength": 3,
    "legend.frameon": False,
    "lines.markersize": 4,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
