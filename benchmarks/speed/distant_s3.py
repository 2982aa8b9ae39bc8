"""A scan from a real S3 server on loopback, through a relay that holds back each request."""

from __future__ import annotations

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from unittest import mock

from benchmarks.speed import inputs
from benchmarks.speed.inputs import Archives, first_hours, seconds
from benchmarks.speed.rows import Row, at_most
from fo_pipeline.archive import open_archive
from tests.support.s3 import BUCKET, S3Server, upload

_DELAY_S = 0.03


def scan_from_s3(archives: Archives) -> Iterator[Row]:
    """By one process, so that the other core is left to the server and the relay."""
    size, folder, url = archives.size, archives.folder, f"s3://{BUCKET}/pmu.zarr"
    inputs.build_archive(folder / "to-upload.zarr", terminals=size.terminals, hours=size.block_hours, events=1)
    (folder / "s3").mkdir()
    server, times = S3Server(folder / "s3"), {0.0: list[float](), _DELAY_S: []}
    try:
        server.start()
        with mock.patch.dict(os.environ, server.environment):
            upload(folder / "to-upload.zarr", url)
            for delay_s in 2 * list(times):
                with _relay(int(server.endpoint.rpartition(":")[2]), delay_s) as port:
                    os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{port}"
                    inputs.scan(archive := open_archive(url), first_hours(archive, 0.1))
                    times[delay_s].append(seconds(inputs.scan, open_archive(url), first_hours(archive, size.hours)))
    finally:
        server.stop()
    yield at_most("Scan from S3 with 30 ms added to each request, over none", min(times[_DELAY_S]), min(times[0]), 1.25)


@contextmanager
def _relay(server_port: int, delay_s: float) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0), backlog=256) as listener:
        process = get_context("spawn").Process(target=_serve, args=(listener, server_port, delay_s), daemon=True)
        process.start()
        try:
            yield listener.getsockname()[1]
        finally:
            process.kill()


def _serve(listener: socket.socket, server_port: int, delay_s: float) -> None:
    async def copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter, delay_s: float) -> None:
        with suppress(ConnectionError):
            while data := await source.read(2**20):  # a request to read comes in one piece
                await asyncio.sleep(delay_s)
                sink.write(data)
                await sink.drain()
        sink.close()

    async def connect(requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        answers, server = await asyncio.open_connection("127.0.0.1", server_port, limit=2**20)
        await asyncio.gather(copy(requests, server, delay_s), copy(answers, client, 0))

    async def serve() -> None:
        await (await asyncio.start_server(connect, sock=listener, backlog=256)).serve_forever()

    asyncio.run(serve())
