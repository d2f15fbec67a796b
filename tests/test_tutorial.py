"""The tutorial does what it says. Its page is the source: running this file writes the notebook from it."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "tutorial.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")


def notebook():
    """A code cell for each Python block of the page, and a Markdown cell for the text between."""
    cells = []
    for index, text in enumerate(re.split(r"^```python\n(.*?)^```", PAGE.read_text(), flags=re.DOTALL | re.MULTILINE)):
        is_code = index % 2 == 1
        kind = {"cell_type": "code", "execution_count": None, "outputs": []} if is_code else {"cell_type": "markdown"}
        cells.append({**kind, "id": f"cell-{index}", "metadata": {}, "source": text.strip().splitlines(keepends=True)})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


def test_the_notebook_is_the_page():
    assert json.loads(NOTEBOOK.read_text()) == notebook(), "run python tests/test_tutorial.py"


def test_the_huber_critic_is_too_narrow_and_the_mended_one_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for cell in notebook()["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert "too narrow" in namespace["huber"].findings["basic"]
    assert namespace["plain"].findings == {"basic": []}


if __name__ == "__main__":
    NOTEBOOK.write_text(json.dumps(notebook(), indent=1) + "\n")
