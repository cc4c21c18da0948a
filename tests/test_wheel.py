"""The built wheel, in a clean environment far from the checkout."""

import json
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from aoi_gym.catalog.built_in import DEFAULT_POLICIES

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_prints_the_full_table_with_no_torch_no_cache_and_no_path(tmp_path):
    source, work, scripts = tmp_path / "source", tmp_path / "work", tmp_path / "venv" / "bin"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "runs", "out")
    )
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"aoi_gym"}
    assert "aoi_gym/py.typed" in names

    venv.create(scripts.parent)
    pip = [sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--no-compile"]
    subprocess.run([*pip, "-c", ROOT / "constraints.txt", wheel], check=True, capture_output=True)

    (work / "agents").mkdir(parents=True)
    for decoy in ("agents/__init__.py", "baselines.py", "a file"):
        (work / decoy).write_text("raise SystemExit('the wrong module')")
    # A file in place of the home folder leaves no cache folder writable, even for root.
    environment = {"PATH": "", "HOME": str(work / "a file"), "TMPDIR": str(tmp_path)}

    def run(*arguments):
        command = [scripts / "python", "-m", "aoi_gym", *arguments]
        return subprocess.run(
            command, cwd=work, env=environment, capture_output=True, text=True, timeout=600
        )

    bench = run("bench", "--json", "--slots", "3000", "--jobs", "2")
    assert bench.returncode == 0, bench.stderr
    assert tuple(row["policy"] for row in json.loads(bench.stdout)["results"]) == tuple(
        name for name in DEFAULT_POLICIES if name != "optimal"
    )
    installed = {file.suffix for file in tmp_path.glob("venv/**/aoi_gym/**/*.*")}
    assert installed <= {".py", ".pyc", ".npz", ".typed", ".yml", ".json"}  # pip removes these
    training = run("train", "--out", "run")
    assert training.returncode == 2
    assert 'pip install ".[train]"' in training.stderr
