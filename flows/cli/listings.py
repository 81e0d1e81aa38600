"""Printing a listing as an aligned table, CSV or JSON."""

from typing import TYPE_CHECKING

from flows.cli import console

if TYPE_CHECKING:
    from pipelines.analysis.listing import CellValue, Listing


def show_listing(listing: "Listing", form: str) -> None:
    if form == "json":
        console.show_json(listing.records())
    elif form == "csv":
        console.show(listing.to_csv().removesuffix("\n"))
    else:
        columns = [_aligned(name, cells) for name, cells in listing.columns.items()]
        console.show("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _aligned(name: str, cells: list["CellValue"]) -> list[str]:
    """Align numbers to the right, with as many decimals as the column needs, and text left."""
    fractions = [cell for cell in cells if isinstance(cell, float)]
    most = 5 if name.endswith(("lat", "lon")) else 3
    decimals = next((n for n in range(most) if all(round(x, n) == x for x in fractions)), most)
    texts = [" ".join(text.split()) for text in (name, *(_text(cell, decimals) for cell in cells))]
    width = max(map(len, texts))
    is_text = any(isinstance(cell, str) for cell in cells)
    return [text.ljust(width) if is_text else text.rjust(width) for text in texts]


def _text(cell: "CellValue", decimals: int) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.{decimals}f}"
    return "-" if cell is None else str(cell)
