"""Printing a listing as an aligned table, CSV or JSON."""

from typing import TYPE_CHECKING

from flows.cli import console

if TYPE_CHECKING:
    from pipelines.analysis.listing import CellValue, Listing


def show_listing(listing: "Listing", form: str) -> None:
    """Print a listing in the format "table", "csv" or "json"."""
    if form == "json":
        console.show_json(listing.records())
    elif form == "csv":
        console.show(listing.to_csv().removesuffix("\n"))
    else:
        columns = [_aligned_column(name, cells) for name, cells in listing.columns.items()]
        console.show("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _aligned_column(name: str, cells: list["CellValue"]) -> list[str]:
    """Align numbers to the right, with as many decimals as the column needs, and text left."""
    floats = [cell for cell in cells if isinstance(cell, float)]
    max_decimals = 5 if name.endswith(("lat", "lon")) else 3  # Five places are about a metre.
    exact_decimals = (n for n in range(max_decimals) if all(round(x, n) == x for x in floats))
    decimals = next(exact_decimals, max_decimals)
    texts = [name, *(_cell_text(cell, decimals) for cell in cells)]
    texts = [" ".join(text.split()) for text in texts]
    width = max(map(len, texts))
    is_text = any(isinstance(cell, str) for cell in cells)
    return [text.ljust(width) if is_text else text.rjust(width) for text in texts]


def _cell_text(cell: "CellValue", decimals: int) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.{decimals}f}"
    return "-" if cell is None else str(cell)
