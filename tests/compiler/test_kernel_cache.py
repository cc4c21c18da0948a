"""The cache serves only the code that is loaded."""

import subprocess
import sys

from aoi_gym.compiler import kernel_cache
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model import randomness


def filled(monkeypatch):
    """A new kernel of `_fill`'s answer, and how many files it asked to keep."""
    kept = []
    monkeypatch.setattr(kernel_cache, "keep", lambda *arguments: kept.append(arguments))
    keys, found = randomness.np.zeros(1, "uint64"), randomness.np.zeros((1, 1))
    kernel(randomness._fill.py_func)(keys, found)
    return found.item(), len(kept)


def test_patched_code_is_played_and_never_kept(monkeypatch):
    usual = randomness.draws(randomness.np.zeros(1, "uint64"), 0, 1)  # which warms the cache
    with monkeypatch.context() as patch:
        patch.setattr(randomness, "uniform", helper(lambda key, index: 7.0))
        assert filled(monkeypatch) == (7, 0)
    assert 0 <= filled(monkeypatch)[0] < 1 > usual


def test_a_built_in_rule_is_compiled_by_the_first_process_alone():
    code = "import aoi_gym; aoi_gym.evaluate('sticky-slot:period=15,patience=2', runs=1, slots=9)"
    forbidding = (
        "from aoi_gym.compiler.kernel_cache import KernelCache as K; K.save_overload = None"
    )
    for program in (code, f"{forbidding}; {code}"):
        subprocess.run([sys.executable, "-c", program], check=True)
