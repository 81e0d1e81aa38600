"""Heights and surface codes scaled by hand from 1:50 000 sheets."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.handscaled.check import CheckResult, check_sheets
    from pipelines.handscaled.scale import scale_sheets
    from pipelines.handscaled.search import find_sheets

__all__ = ["CheckResult", "check_sheets", "find_sheets", "scale_sheets"]

__getattr__ = lazy_exports(
    __name__,
    {
        "check": ["CheckResult", "check_sheets"],
        "scale": ["scale_sheets"],
        "search": ["find_sheets"],
    },
)
