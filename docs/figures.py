"""Redraw the pictures of the docs, by running the pages' examples: python docs/figures.py"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from sktensorvar.datasets import load_us_macro

DOCS = Path(__file__).resolve().parent
FRED_NAMES = {"realgdp": "GDPC1", "cpi": "CPIAUCSL", "unemp": "UNRATE", "tbilrate": "TB3MS"}


def write_stand_in(path: Path) -> None:
    """The bundled data in the form of FRED-QD, with a ragged end, in place of the download."""
    levels = load_us_macro(levels=True)[list(FRED_NAMES)].rename(columns=FRED_NAMES)
    levels.index = [f"{3 * period.quarter}/1/{period.year}" for period in levels.index]
    levels.iloc[-1, 0] = None
    names, rows = levels.to_csv(index_label="sasdate", lineterminator="\n").split("\n", 1)
    path.write_text(f"{names}\nfactors,0,0,0,1\ntransform,5,6,2,2\n{rows}")


def run_examples(page: Path) -> None:
    """In the current folder."""
    write_stand_in(Path("current.csv"))
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})


if __name__ == "__main__":
    for page in [DOCS.parent / "README.md", *DOCS.glob("*.md")]:
        if "savefig" in page.read_text("utf-8"):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                run_examples(page)
                for picture in Path().glob("*.png"):
                    shutil.copy(picture, DOCS)
