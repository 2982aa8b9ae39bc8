"""Packet captures, pcap and pcapng. The `dpkt` package decodes them, and each connection's bytes are put in order."""

from __future__ import annotations

import struct
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np

from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile
from fo_pipeline.readers.formats.c37118.frames import TELLING_BYTES, Connection, Traffic, are_frames, chunks_of

_PCAP_MARKS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d")  # with microseconds, and with nanoseconds
_MARKS = (*_PCAP_MARKS, *(mark[::-1] for mark in _PCAP_MARKS), b"\n\r\r\n")
_CHUNK_BYTES = 2**22
_AWAITED_DATAGRAMS = 1000
# By the kind of link: the bytes before the IP header. An Ethernet header varies, with its VLAN tags.
_ETHERNET, _LINK_BYTES = 1, {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}


def is_packet_capture(head: bytes) -> bool:
    """Text may begin as pcapng does, with empty lines."""
    return head.startswith(_MARKS) and b"\0" in head[:24]


@contextmanager
def traffic_in(items: Sequence[InputFile], notes: Notes) -> Iterator[Traffic]:
    """Of bare frames, or of the connections in a packet capture that carry any."""
    if not is_packet_capture(items[0].head(24)):
        yield lambda: [(Connection(), chunks_of(item)) for item in items]
        return
    with tempfile.TemporaryFile() as store:
        connections: dict[Connection, _Payloads] = defaultdict(lambda: _Payloads(store))
        for connection, packet in _transported(items[0], notes):
            connections[connection].add(packet)
        carrying = {key: one for key, one in connections.items() if are_frames(items[0], one.head())}
        if not carrying:
            cause = "none of its TCP or UDP connections carries C37.118 frames"
            raise InputError(items[0], cause, "Capture the PMU's port unencrypted, with whole packets (tcpdump -s 0).")
        if others := sum(len(one) for key, one in connections.items() if key not in carrying):
            notes.fact(f"{counted(others, 'packet')} of other traffic left out")
        yield lambda: [(connection, payloads.chunks()) for connection, payloads in carrying.items()]


class _Payloads:
    """One connection's, parked in a file. TCP's are ordered by their sequence numbers, and UDP's as they came."""

    def __init__(self, store: IO[bytes]) -> None:
        self._store = store
        self._parts = array("q")  # for each: its place in the stream, its place in the store, and its size
        self._last: tuple[int, int] | None = None  # a sequence number and its place, as the numbers wrap
        self._end = 0

    def __len__(self) -> int:
        return len(self._parts) // 3

    def add(self, packet: Any) -> None:
        place = self._end
        if (number := getattr(packet, "seq", None)) is not None:
            if is_opening := packet.flags & 2:  # SYN takes a number, and begins them anew
                number += 1
            if self._last and not is_opening:
                place = self._last[1] + (number - self._last[0] + 2**31) % 2**32 - 2**31
            self._last = number, place
        if payload := bytes(packet.data):
            self._parts.extend((place, self._store.tell(), len(payload)))
            self._store.write(payload)
            self._end = max(self._end, place + len(payload))

    def head(self) -> bytes:
        return next(self.chunks(TELLING_BYTES))[:TELLING_BYTES]

    def chunks(self, least: int = _CHUNK_BYTES) -> Iterator[bytes]:
        """What was sent again counts once. A hole is closed up, and costs the frames that it cuts."""
        parts = np.array(self._parts, np.int64).reshape(-1, 3)
        chunk, end = bytearray(), -(2**62)
        for part in parts[np.argsort(parts[:, 0], kind="stable")]:
            place, stored_at, size = part.tolist()
            if (had := max(0, end - place)) < size:
                self._store.seek(stored_at + had)
                chunk += self._store.read(size - had)
                end = place + size
            if len(chunk) >= least:
                yield bytes(chunk)
                chunk.clear()
        yield bytes(chunk)


def _transported(item: InputFile, notes: Notes) -> Iterator[tuple[Connection, Any]]:
    """Each TCP segment and whole UDP datagram."""
    import dpkt

    fragments: dict[object, dict[int, tuple[bytes, bool]]] = {}
    cut_short = 0
    for link, content in _packets(item, notes):
        # A pcapng file may mix kinds of link, and the package tells only the first.
        ip = next(filter(None, (_ip(content, kind) for kind in (link, _ETHERNET, 113, 276, 0, 101))), None)
        if ip is None:
            continue
        packet = ip.data
        if isinstance(ip, dpkt.ip.IP) and ip.p == dpkt.ip.IP_PROTO_UDP and (ip.mf or ip.offset):
            whole = _joined(fragments, ip)
            packet = dpkt.udp.UDP(whole) if len(whole) >= 8 else None
        if isinstance(packet, dpkt.tcp.TCP | dpkt.udp.UDP):
            cut_short += getattr(ip, "len", 0) > len(content)
            yield Connection(ip.src, (type(packet).__name__, packet.sport, ip.dst, packet.dport)), packet
    if cut_short:
        notes.warn(f"{counted(cut_short, 'packet')} cut short by the capture's limit on their size")


def _packets(item: InputFile, notes: Notes) -> Iterator[tuple[int, bytes]]:
    import dpkt

    with item.open() as file:
        try:
            reader = dpkt.pcap.UniversalReader(file)
            yield from ((reader.datalink(), content) for _, content in reader)
        except InputError:
            raise
        except (dpkt.Error, ValueError, struct.error):  # as when the capturing program is killed
            notes.warn(f"it is cut short or damaged near byte {file.tell():,}, and is read up to there")


def _ip(content: bytes, link: int) -> Any:
    import dpkt

    with suppress(dpkt.Error, ValueError, LookupError, AttributeError, struct.error):
        if link == _ETHERNET:
            ip = dpkt.ethernet.Ethernet(content).data
            return ip if isinstance(ip, dpkt.ip.IP | dpkt.ip6.IP6) else None
        content = content[_LINK_BYTES[link] :]
        return {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}[content[0] >> 4](content)
    return None


def _joined(fragments: dict[object, dict[int, tuple[bytes, bool]]], ip: Any) -> bytes:
    """A datagram that is larger than a packet, once all of it has come."""
    parts = fragments.setdefault(key := (ip.src, ip.dst, ip.id), {})
    parts[8 * ip.offset] = bytes(ip.data), bool(ip.mf)
    whole = b""
    while (part := parts.get(len(whole))) and part[0]:
        whole += part[0]
        if not part[1]:
            del fragments[key]
            return whole
    if len(fragments) > _AWAITED_DATAGRAMS:
        del fragments[next(iter(fragments))]
    return b""
