"""The only files that a query can reach."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

from fsspec import AbstractFileSystem

from fo_pipeline import storage


class ReadOnlyFiles(AbstractFileSystem):
    """Chosen files, under names of their own. It has no way to write, move or delete one, whatever DuckDB allows."""

    protocol = "results"
    cachable = False

    def __init__(self, store: storage.Url) -> None:
        super().__init__()
        self._files, self._root = storage.filesystem(store)
        self._sizes: dict[str, int] = {}
        self.refused_a_write = False

    def offer(self, name: str, size: int) -> str:
        """Make a file of the store readable, and return the URL that DuckDB knows it by."""
        self._sizes[name] = size
        return f"{self.protocol}://{name}"

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        if (name := self._strip_protocol(path)) not in self._sizes:
            raise FileNotFoundError(path)
        return {"name": name, "size": self._sizes[name], "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)  # a table's files never change

    def _open(self, path: str, mode: str = "rb", **_: Any) -> Any:
        if mode != "rb":
            self._refuse(path)
        wanted = self.info(path)
        file = self._files.open(f"{self._root}/{wanted['name']}", "rb")
        if file.size != wanted["size"]:
            file.close()
            raise OSError(f"{wanted['name']} is damaged")
        return file

    def _refuse(self, path: str, *_: Any, **__: Any) -> None:
        self.refused_a_write = True
        raise PermissionError(path)

    rm = mv = mkdir = _refuse
