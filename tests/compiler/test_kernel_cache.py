"""The cache serves only the code that is loaded."""

import subprocess
import sys


def test_a_built_in_rule_is_compiled_by_the_first_process_alone():
    code = "import aoi_gym; aoi_gym.evaluate('sticky-slot:period=15,patience=2', runs=1, slots=9)"
    forbidding = (
        "from aoi_gym.compiler.kernel_cache import KernelCache as K; K.save_overload = None"
    )
    for program in (code, f"{forbidding}; {code}"):
        subprocess.run([sys.executable, "-c", program], check=True)
