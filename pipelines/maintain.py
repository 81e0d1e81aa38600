"""Looking after a data base: convert, verify, reindex, diff, rollback. Names load on first use."""

from pkgutil import resolve_name

# lazy_loader serves only a package's own modules, and these are its siblings.
_NAMES_BY_MODULE = {
    "convert.request": ["Conversion"],
    "convert.run": ["convert"],
    "describe.diff": ["Difference", "diff"],
    "describe.dump": ["PageDump", "dump"],
    "describe.info": ["DatabaseInfo", "NodeInfo", "info", "node_info"],
    "history.patches": ["PatchSummary", "patch"],
    "history.restaging": ["Republication"],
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
