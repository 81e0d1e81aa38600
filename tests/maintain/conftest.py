from tests.history.conftest import no_disk_sync  # noqa: F401
