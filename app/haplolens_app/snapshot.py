"""A view of a run as plain values, which a bookmark or the page's address can hold."""

from typing import Any

# It is JSON. Each kind of run has its own keys, such as `tab`, `cells` and `genome`; see its store's `snapshot`.
Snapshot = dict[str, Any]
