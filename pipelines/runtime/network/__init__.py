"""Moving bytes to and from URLs, so that the rest of the program sees only local files.

Start at `mirror`, which keeps the local copies of a build's remote sources. It fetches whole files
through `downloads`, and parts of large TIFFs through `ranges`. Those talk to a `Store`: `web` for
HTTP, or `cloud` for anything that fsspec can open. `transfers` runs requests in parallel and
retries them. `folders` reads a published data base in place, and `destination` uploads one.
`local_copies` lets a command that knows only local paths read from a URL, or write to one.

A URL may hold a password or a signature, so no error or log message shows it as it was given.
"""
