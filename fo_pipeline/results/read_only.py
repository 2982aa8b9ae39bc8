"""The only files that a query can reach."""

from __future__ import annotations

import threading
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
        return _SharedFile(file)

    def _refuse(self, path: str, *_: Any, **__: Any) -> None:
        self.refused_a_write = True
        raise PermissionError(path)

    rm = mv = mkdir = _refuse


class _SharedFile:
    """DuckDB's threads seek and then read in one file with no lock, so each needs a position of its own."""

    def __init__(self, file: Any) -> None:
        self._file, self._lock, self._own = file, threading.Lock(), dict[int, int]()

    def seek(self, position: int) -> int:
        self._own[threading.get_ident()] = position
        return position

    def tell(self) -> int:
        return self._own.get(threading.get_ident(), 0)

    def read(self, size: int = -1) -> bytes:
        with self._lock:
            self._file.seek(self.tell())
            content = self._file.read(size)
        self.seek(self.tell() + len(content))
        return content

    def close(self) -> None:
        self._file.close()
