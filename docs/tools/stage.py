"""Gathers the site's pages in one folder, since in the repository some lie outside docs/."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "build/pages"

shutil.rmtree(PAGES, ignore_errors=True)
shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("tools"))
shutil.copytree(ROOT / "examples", PAGES / "examples", ignore=shutil.ignore_patterns("__pycache__"))
shutil.copy(ROOT / "README.md", PAGES / "index.md")
for name in ("CONTRIBUTING.md", "CHANGELOG.md", "CITATION.cff", "LICENSE"):
    shutil.copy(ROOT / name, PAGES)
for page in PAGES.glob("*.md"):
    page.write_text(re.sub(r'(\]\(|src=")(docs|\.\.)/', r"\1", page.read_text("utf-8")), "utf-8")
