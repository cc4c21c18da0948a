"""Prints the newest Python on the path or in pyenv, if it is newer than the one that runs this."""

import os
import re
import subprocess
import sys
from pathlib import Path

ASK_VERSION = "import sys; print(sys.version_info.minor)"


def candidates() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = (file for folder in folders for file in folder.glob("python3.*"))
    return [file for file in found if re.fullmatch(r"python3\.\d+", file.name)]


def minor_version(python: Path) -> int:
    """0 for a shim whose Python is not selected."""
    answer = subprocess.run([python, "-c", ASK_VERSION], capture_output=True, check=False)
    return int(answer.stdout) if answer.returncode == 0 else 0


if __name__ == "__main__":
    version, newest = max(((minor_version(each), each) for each in candidates()), default=(0, ""))
    print(newest if version > sys.version_info.minor else "")
