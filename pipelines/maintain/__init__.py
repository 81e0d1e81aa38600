"""Looking after a data base: convert, verify, reindex, diff."""

from typing import TYPE_CHECKING

from terrain_io.lazy import lazy_exports

if TYPE_CHECKING:
    from pipelines.maintain.conversion.request import Conversion
    from pipelines.maintain.conversion.run import convert
    from pipelines.maintain.description import DatabaseInfo, info
    from pipelines.maintain.difference import Difference, diff
    from pipelines.maintain.node_description import NodeInfo, node_info
    from pipelines.maintain.page_dump import PageDump, dump
    from pipelines.maintain.reindexing.report import Reindexing
    from pipelines.maintain.reindexing.run import reindex
    from pipelines.maintain.strips import Strip, makindex, read_strips
    from pipelines.maintain.verification import Verification, verify

__all__ = [
    "Conversion",
    "DatabaseInfo",
    "Difference",
    "NodeInfo",
    "PageDump",
    "Reindexing",
    "Strip",
    "Verification",
    "convert",
    "diff",
    "dump",
    "info",
    "makindex",
    "node_info",
    "read_strips",
    "reindex",
    "verify",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "conversion.request": ["Conversion"],
        "conversion.run": ["convert"],
        "description": ["DatabaseInfo", "info"],
        "difference": ["Difference", "diff"],
        "node_description": ["NodeInfo", "node_info"],
        "page_dump": ["PageDump", "dump"],
        "reindexing.report": ["Reindexing"],
        "reindexing.run": ["reindex"],
        "strips": ["Strip", "makindex", "read_strips"],
        "verification": ["Verification", "verify"],
    },
)
