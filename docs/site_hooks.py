"""What the site adds to pages that must also read well as plain Markdown in the repository."""

import html
import importlib
import inspect
import re
import textwrap
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from aoi_gym.envs import ENV_NAMES, single

ROOT = Path(__file__).parents[1]
#: The files outside this folder that pages link to.
LINKED = ("CONTRIBUTING.md", "CITATION.cff", "LICENSE", "examples/*.py", "examples/*.ipynb")
#: Of the classes that users extend, only these methods are public.
METHODS = {"Policy": ["reset", "act"], "TablePolicy": ["table"], "Result": ["to_dict"]}
METHODS |= {"Scenario": [], "View": [], "Report": ["arrays", "to_dict"]}
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for pattern in LINKED:
        for file in ROOT.glob(pattern):
            place = file.relative_to(ROOT).as_posix()
            files.append(File.generated(config, place, abs_src_path=str(file)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The site has the root and docs/ in one folder, and fills in each `<!-- site: NAME -->`."""
    markdown = re.sub(r'(\]\(|src=")(docs|\.\.)/', r"\1", markdown)
    return re.sub(r"<!-- site: (\S+) -->", lambda mark: generated(mark[1]), markdown)


def on_page_content(content: str, **_: object) -> str:
    """Browsers draw MathML themselves, so formulas need no script from elsewhere."""

    def as_mathml(formula: re.Match[str]) -> str:
        latex = html.unescape(formula[2])
        if formula[1] == "span":
            return convert(latex)
        return f"<p>{convert(latex, display='block')}</p>"

    return FORMULA.sub(as_mathml, content)


def generated(name: str) -> str:
    if name == "commands":
        options = ":module: aoi_gym.cli\n:command: main\n:prog_name: aoi-gym\n:depth: 1"
        return f"::: mkdocs-click\n{textwrap.indent(options, '    ')}"
    if name == "environments":
        return "\n\n".join(map(environment_manual, ENV_NAMES))
    return reference_of(name)


def environment_manual(env_id: str) -> str:
    manual = inspect.getdoc(getattr(single, f"{ENV_NAMES[env_id]}Env")) or ""
    return f"## {env_id}\n\n{manual.replace('## ', '#### ')}"


def reference_of(module_name: str) -> str:
    module, entries = importlib.import_module(module_name), []
    for name in module.__all__:
        thing = getattr(module, name)
        if callable(thing):
            entry = f"::: {thing.__module__}.{thing.__name__}"
            if name in METHODS:
                entry += f"\n    options:\n      members: {METHODS[name]}"
            entries.append(entry)
    return "\n\n".join(entries)
