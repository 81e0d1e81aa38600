"""Moving bytes to and from URLs, so that everything else sees only local files."""
