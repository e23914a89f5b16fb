import jupytext
import nbformat

from tools.download import plain_notebook

PAGE = """---
kernelspec: {display_name: Python 3, language: python, name: python3}
---
(sec-one)=
# Title

$$
x = 1
$$ (eq-one)

By {eq}`eq-one` and {ref}`the start <sec-one>`, it is {glue}`x`.

```{admonition} Exercise
:class: tip
Why?
```

```{code-cell} ipython3
---
tags: [hide-input]
mystnb: {figure: {name: fig-1, caption: "At {glue}`x`."}}
---
draw()
```
"""
ROLES = {("eq", "eq-one"): "(7)", ("glue", "x"): "1.0", ("numref", "fig-1"): "Fig. 1"}


def test_a_download_holds_plain_markdown_and_the_same_code():
    notebook = plain_notebook(jupytext.reads(PAGE, "md:myst"), lambda *role: ROLES[role])
    nbformat.validate(notebook)
    assert [cell.source for cell in notebook.cells] == [
        "# Title\n\n$$\nx = 1\n\\tag{7} $$\n\nBy (7) and the start, it is 1.0.\n\n"
        "> **Exercise**\n>\n> Why?",
        "draw()",
        "**Fig. 1.** At 1.0.",
    ]
    assert list(notebook.metadata) == ["kernelspec"]
