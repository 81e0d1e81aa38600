"""Choosing the store for a URL. A store's library is imported only when it is needed."""

from pipelines.runtime.network.store import Store
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import is_web


def open_store(url: str, transfers: Transfers) -> Store:
    """Open the store that holds a URL, which must have been through `plain_url`."""
    if is_web(url):
        from pipelines.runtime.network.web import WebStore

        return WebStore(transfers)
    from pipelines.runtime.network.cloud import CloudStore

    return CloudStore(transfers, url)
