"""The book's Sphinx extension: folded solutions, and the paper's figure numbers."""

from __future__ import annotations

import re
from itertools import count
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment


def fold_solutions(app: Sphinx, doctree: nodes.document) -> None:
    """Fold each cell tagged `solution`, with its output."""
    for cell in doctree.findall(nodes.container):
        if "tag_solution" in cell["classes"]:
            cell["hide_mode"] = "all"
            cell["prompt_show"], cell["prompt_hide"] = "Show the solution", "Hide the solution"


def number_figures(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Give `fig-4a` the paper's number 4a, and call the figures that are new here N1, N2, ..."""
    new = count(1)
    for numbers in env.toc_fignumbers.values():
        figures: dict[str, Any] = numbers.get("figure", {})
        for label in figures:
            in_paper = re.fullmatch(r"fig-(\d+[a-z]?)", label)
            figures[label] = (in_paper[1] if in_paper else f"N{next(new)}",)
    return []


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", fold_solutions)
    app.connect("env-get-updated", number_figures, priority=900)  # after Sphinx has counted them
    return {"parallel_read_safe": True}
