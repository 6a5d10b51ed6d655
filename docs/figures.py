"""Redraw the pictures of reading.md, by running its examples: python docs/figures.py"""

import contextlib
import re
from pathlib import Path

if __name__ == "__main__":
    with contextlib.chdir(Path(__file__).parent):
        page = Path("reading.md").read_text("utf-8")
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
