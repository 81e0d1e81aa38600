"""Receiving the library's log. It logs only below WARNING, so by default it is silent."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

LIBRARY_LOGGERS = [logging.getLogger(name) for name in ("pipelines", "terrain_io")]


@contextmanager
def sending_log(handler: logging.Handler) -> Iterator[None]:
    """Give `handler` what the library logs during the block, from the handler's own level up."""
    levels = {logger: logger.level for logger in LIBRARY_LOGGERS}
    for logger in LIBRARY_LOGGERS:
        logger.setLevel(min(handler.level, logger.getEffectiveLevel()))
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.removeHandler(handler)
            logger.setLevel(level)
