"""The notebook is the tutorial's page, which test_docs.py runs in full. Running this file writes it from the page."""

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


if __name__ == "__main__":
    NOTEBOOK.write_text(json.dumps(notebook(), indent=1) + "\n")
