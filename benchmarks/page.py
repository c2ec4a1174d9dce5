"""Rewrite a table in place in the manual's page, so that it can be read in a clone."""

import re
from pathlib import Path

PATH = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def write_table(path: Path, name: str, text: str) -> None:
    """Replace what is between the table's markers. A table that has none goes at the end."""
    page = path.read_text("utf-8") if path.exists() else ""
    start, end = f"<!-- table: {name} -->", "<!-- end -->"
    block = f"{start}\n\n{text}\n{end}"
    page, n_found = re.subn(f"{re.escape(start)}.*?{end}", lambda _: block, page, flags=re.DOTALL)
    path.write_text(page if n_found else f"{page}\n{block}\n", "utf-8")
