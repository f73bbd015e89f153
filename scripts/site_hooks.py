"""What MkDocs needs beyond the pages, which are written to be read as plain Markdown too."""

import ast
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import fhmm_idm

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")  # a link from docs/ to another file of the project


def on_files(files: Files, config: Any) -> Files:
    """The README is the home page, and other files that a page links to are shown as text."""
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    home = re.sub(r"\]\((LICENSE|CITATION.cff)\)", r"](../\1)", home)
    pages = [home, *(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))]
    for name in sorted({name for page in pages for name in _OUTSIDE.findall(page)}):
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri == "python.md":
        markdown += _reference()
    return _OUTSIDE.sub(r"](source/\1.txt)", markdown)


def _reference() -> str:
    """An entry for every public name, which mkdocstrings fills in from its docstring."""
    imports = ast.parse((ROOT / "fhmm_idm/__init__.pyi").read_bytes()).body
    paths = {alias.name: f"{line.module}.{alias.name}" for line in imports for alias in line.names}
    del paths["figures"]
    groups = {
        "Functions": [paths[name] for name in sorted(paths) if name.islower()],
        "Classes": [paths[name] for name in sorted(paths) if not name.islower()],
        "Figures": [f"fhmm_idm.figures.{name}" for name in fhmm_idm.figures.__all__],
    }
    return "".join(
        f"\n## {title}\n" + "".join(f"\n::: {path}\n" for path in group)
        for title, group in groups.items()
    )
