"""The only files that a query can reach."""

from __future__ import annotations

import io
import threading
from datetime import UTC, datetime
from typing import Any

from fsspec import AbstractFileSystem

from fo_pipeline import storage
from fo_pipeline.results.storing import seal


class ReadOnlyFiles(AbstractFileSystem):
    """Chosen files, under names of their own. It has no way to write, move or delete one, whatever DuckDB allows."""

    protocol = "results"
    cachable = False

    def __init__(self, store: storage.Url) -> None:
        super().__init__()
        self._files, self._root = storage.filesystem(store)
        self._sizes: dict[str, int] = {}
        self._checksums: dict[str, str | None] = {}
        self._checked: dict[str, bytes] = {}
        self.refused_a_write = False

    def offer(self, name: str, size: int, checksum: str | None = None) -> str:
        """Make a file of the store readable, and return the URL that DuckDB knows it by.

        With a `checksum` it is fetched whole, once, and checked.
        """
        self._sizes[name], self._checksums[name] = size, checksum
        return f"{self.protocol}://{name}"

    def offer_content(self, name: str, content: bytes) -> str:
        self._checked[name] = content
        return self.offer(name, len(content))

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        if (name := self._strip_protocol(path)) not in self._sizes:
            raise FileNotFoundError(path)
        return {"name": name, "size": self._sizes[name], "type": "file"}

    def glob(self, path: str, **_: Any) -> list[str]:
        """DuckDB asks this of every file for every view, and no name of ours is a pattern."""
        return [name] if (name := self._strip_protocol(path)) in self._sizes else []

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)  # a table's files never change

    def _open(self, path: str, mode: str = "rb", **_: Any) -> Any:
        if mode != "rb":
            self._refuse(path)
        name = self.info(path)["name"]
        if self._checksums[name] or name in self._checked:
            return _SharedFile(io.BytesIO(self._content(name)))
        file = self._files.open(f"{self._root}/{name}", "rb")
        if file.size != self._sizes[name]:
            file.close()
            raise OSError(f"{name} is damaged")
        return _SharedFile(file)

    def _content(self, name: str) -> bytes:
        if name not in self._checked:
            if seal.checksum(content := self._files.cat_file(f"{self._root}/{name}")) != self._checksums[name]:
                raise OSError(f"{name} is damaged")
            self._checked[name] = content
        return self._checked[name]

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
