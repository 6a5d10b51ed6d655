"""The writing of a report to files, in the format that each file's extension names."""

from collections.abc import Callable
from pathlib import Path

from sktensorvar._forecasting.projection import Projection
from sktensorvar._report.content import Content, content_of
from sktensorvar._report.page import page_of
from sktensorvar._report.workbook import import_openpyxl, workbook_of
from sktensorvar._storage.files import atomic_write


def writer_of(path: Path) -> Callable[[Content], bytes]:
    if path.suffix.lower() == ".xlsx":
        import_openpyxl()
        return workbook_of
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"A report's name must end in .html or .xlsx, unlike {path}.")
    return page_of


def write_report(
    paths: list[Path],
    baseline: Projection,
    scenarios: dict[str, Projection],
    previous: Projection | None,
) -> None:
    writers = list(map(writer_of, paths))
    content = content_of(baseline, scenarios, previous)
    for path, writer in zip(paths, writers, strict=True):
        with atomic_write(path) as file:
            file.write(writer(content))
