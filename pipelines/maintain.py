"""The functions that look after a data base, such as convert, verify, reindex, diff and rollback.

This module only re-exports them. Each is imported from its own package when it is first used.
"""

from pkgutil import resolve_name

# lazy_loader serves only a package's own modules, and these are its siblings.
_NAMES_BY_MODULE = {
    "convert.request": ["Conversion"],
    "convert.run": ["convert"],
    "describe.diff": ["Difference", "diff"],
    "describe.dump": ["PageDump", "dump"],
    "describe.info": ["DatabaseInfo", "info"],
    "describe.node_info": ["NodeInfo", "node_info"],
    "history.patches": ["PatchSummary", "patch"],
    "history.republish": ["Republication"],
    "history.rollback": ["rollback"],
    "history.update": ["update"],
    "repair.makindex": ["Strip", "makindex", "read_strips"],
    "repair.reindex": ["reindex"],
    "repair.report": ["Reindexing"],
    "store.verify": ["Verification", "verify"],
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"pipelines.{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return __all__
