"""Turn an executed page into a notebook for plain Jupyter, which does not understand MyST."""

from __future__ import annotations

import re
from collections.abc import Callable

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell, new_notebook

Resolve = Callable[[str, str], str]  # the text of a role, from its name and its target

_ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
_DIRECTIVE = re.compile(r"^(`{3,}|:{3,})\{([\w:-]+)\} *([^\n]*)\n(.*?)^\1 *$", re.M | re.S)


def plain_notebook(page: NotebookNode, resolve: Resolve) -> NotebookNode:
    """The page with its cross-references spelled out, and its captions as cells of their own."""
    cells = []
    for cell in page.cells:
        if cell.cell_type == "markdown":
            cell.source = plain_markdown(cell.source, resolve)
        for output in cell.get("outputs", []):
            if "text/markdown" in output.get("data", {}):
                output.data["text/markdown"] = plain_markdown(output.data["text/markdown"], resolve)
        tags = cell.metadata.get("tags", [])
        if "solution" in tags or "hide-input" in tags:
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": "solution" in tags}
        cell.metadata.pop("execution", None)
        cells.append(cell)
        if figure := cell.metadata.pop("mystnb", {}).get("figure"):
            caption = f"**{{numref}}`{figure['name']}`.** {figure['caption']}"
            cells.append(new_markdown_cell(plain_markdown(caption, resolve)))
    # Without its Jupytext metadata the copy is not paired with a Markdown file that is not there.
    return new_notebook(cells=cells, metadata={"kernelspec": page.metadata.kernelspec})


def plain_markdown(text: str, resolve: Resolve) -> str:
    """MyST as the Markdown that Jupyter shows."""
    text = re.sub(r"^\([\w:-]+\)=\n", "", text, flags=re.M)
    text = re.sub(
        r"\$\$ \(([\w:-]+)\)", lambda m: rf"\tag{{{resolve('eq', m[1]).strip('()')}}} $$", text
    )
    text = _ROLE.sub(lambda m: _role(m[1], m[2], resolve), text)
    while _DIRECTIVE.search(text):  # they nest
        text = _DIRECTIVE.sub(lambda m: _quotation(m[3] or m[2].capitalize(), m[4]), text)
    return text


def _role(name: str, content: str, resolve: Resolve) -> str:
    titled = re.fullmatch(r"(.+?)\s*<[^<>]+>", content, re.S)
    return titled[1] if titled else resolve(name, content)


def _quotation(title: str, body: str) -> str:
    body = re.sub(r"\A(:[\w-]+:.*\n)*", "", body).strip()
    return "\n".join(f"> {line}".rstrip() for line in [f"**{title}**", "", *body.splitlines()])
