"""Write recordings as IEEE C37.118 frames, PDAT files and packets, with no help from the reader."""

import binascii
import cmath
import math
import struct

POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8
FLOATS = 15
VOLTS, AMPERES = 8.0, 0.02  # in one count of an integer phasor
TIME_BASE = 2**24 - 1


def frame(kind, body, time_ns=0, stream=7):
    seconds, rest = divmod(int(time_ns), 10**9)
    head = struct.pack(">BBHHII", 0xAA, kind << 4 | 2, len(body) + 16, stream, seconds, round(rest * TIME_BASE / 1e9))
    return resealed(head + body + b"??")


def resealed(content):
    return content[:-2] + struct.pack(">H", binascii.crc_hqx(content[:-2], 0xFFFF))


def cfg_2(recording, form=FLOATS, stream=7, names=("V1", "I1"), first_number=0):
    body = struct.pack(">IH", TIME_BASE, recording.sizes["terminal"])
    for number, station in enumerate(recording.terminal.values, first_number):
        body += station.encode().ljust(16) + struct.pack(">5H", number, form, 2, 1, 1)
        body += b"".join(name.encode().ljust(16) for name in (*names, "MW", *["breaker"] * 16))
        body += struct.pack(">4IHH", round(VOLTS * 1e5), 1 << 24 | round(AMPERES * 1e5), 1, 0, 0, 0)
    return frame(3, body + struct.pack(">h", 30), stream=stream)


def cfg_3(recording, form=FLOATS, fragments=1, shift=0.0, names=("Bus", "Line"), types=(1, 9)):
    def counted(name):
        return bytes([len(name.encode())]) + name.encode()

    body = struct.pack(">IH", TIME_BASE, recording.sizes["terminal"])
    for number, station in enumerate(recording.terminal.values):
        body += counted(station) + struct.pack(">H16x4H", number, form, 2, 1, 1)
        body += b"".join(map(counted, (*names, "MW", *["breaker"] * 16)))
        for kind, scale in zip(types, (VOLTS, AMPERES), strict=True):
            body += struct.pack(">HBBff", 0, kind, 0, 1 if form & FLOAT_PHASORS else scale, shift)
        body += struct.pack(">ffI3fciiHH", 1, 0, 0, 45, -122, 30, b"M", 0, 0, 0, 0)
    body += struct.pack(">h", 30)
    size = math.ceil(len(body) / fragments)
    indices = [0] if fragments == 1 else [*range(1, fragments), 0xFFFF]
    return b"".join(frame(5, struct.pack(">H", index) + body[n * size :][:size]) for n, index in enumerate(indices))


def _phasor(form, size, degrees, count):
    value = cmath.rect(size, math.radians(degrees))
    if form & FLOAT_PHASORS:
        return struct.pack(">ff", *((size, math.radians(degrees)) if form & POLAR else (value.real, value.imag)))
    if math.isnan(size):
        return struct.pack(">hh", 0 if form & POLAR else -0x8000, -0x8000)
    if form & POLAR:
        return struct.pack(">Hh", round(size / count), round(math.radians(degrees) * 1e4))
    return struct.pack(">hh", round(value.real / count), round(value.imag / count))


def data(recording, form=FLOATS, stream=7, status=0):
    """A frame for each time."""
    values = [recording[name].values.T.tolist() for name in ("vm", "va", "im", "ia", "freq")]
    frames = []
    for time, *row in zip(recording.time.values.view("i8"), *values, strict=True):
        body = b""
        for vm, va, im, ia, hertz in zip(*row, strict=True):
            body += struct.pack(">H", status) + _phasor(form, vm * 1000, va, VOLTS) + _phasor(form, im, ia, AMPERES)
            millihertz = -0x8000 if math.isnan(hertz) else round((hertz - 60) * 1000)
            body += struct.pack(">ff", hertz, 0.5) if form & FLOAT_FREQUENCY else struct.pack(">hh", millihertz, 50)
            body += struct.pack(">fH" if form & FLOAT_ANALOGS else ">hH", 77, 0xAA01)
        frames.append(frame(0, body, time, stream))
    return frames


def pdat(configuration, frames, flags=15, empty_sections=False):
    sections = {1: (b"a.hdr", b"Any text"), 2: (b"a.cfg", configuration), 4: (b"a.ini", b"[DEFAULT]")}
    absent = (b"", b"") if empty_sections else ()
    parts = (part for flag, section in sections.items() for part in (section if flags & flag else absent))
    header = b"".join(struct.pack(">I", len(part)) + part for part in parts) + bytes(13 if flags & 8 else 0)
    return struct.pack(">4BI", 1, 2, 0, flags, 8 + len(header)) + header + b"".join(frames)


def tcp(payload, number, port=4712, flags=0x18):
    return 6, struct.pack(">HHIIBBHHH", port, 40_000, number % 2**32, 1, 0x50, flags, 8192, 0, 0) + payload


def udp(payload, port=4713):
    return 17, struct.pack(">4H", port, 40_000, len(payload) + 8, 0) + payload


def segments(content, size=100, first=2**32 - 1000, **options):
    """Their sequence numbers soon wrap."""
    return [tcp(content[at : at + size], first + at, **options) for at in range(0, len(content), size)]


def ip_4(transported, host=1, name=0, fragment=0):
    protocol, body = transported
    addresses = bytes([192, 0, 2, host, 192, 0, 2, 200])
    return struct.pack(">BxHHHBBxx", 0x45, len(body) + 20, name, fragment, 64, protocol) + addresses + body


def ip_6(transported):
    protocol, body = transported
    return struct.pack(">IHBB", 6 << 28, len(body), protocol, 64) + bytes(range(32)) + body


def on_link(packet, link):
    kind = b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"
    before = {
        "Ethernet": bytes(12) + kind,
        "VLAN": bytes(12) + b"\x81\x00\x00\x05" + kind,
        "loopback": b"\2\0\0\0",
        "raw": b"",
        "Linux": bytes(14) + kind,
        "Linux 2": kind + bytes(18),
    }
    return (before[link] + packet).ljust(60 if link == "Ethernet" else 0, b"\0")


LINKS = {"Ethernet": 1, "VLAN": 1, "loopback": 0, "raw": 101, "Linux": 113, "Linux 2": 276}


def pcap(packets, link="Ethernet", order="<", longest=65535):
    framed = [on_link(packet, link) for packet in packets]
    records = (struct.pack(f"{order}4I", 0, 0, len(one[:longest]), len(one)) + one[:longest] for one in framed)
    return struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, longest, LINKS[link]) + b"".join(records)


def pcapng(packets, link="Ethernet", order="<"):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)

    section = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    framed = [on_link(packet, link) for packet in packets]
    records = (block(6, struct.pack(f"{order}5I", 0, 0, 0, len(one), len(one)) + one) for one in framed)
    return section + block(1, struct.pack(f"{order}HHI", LINKS[link], 0, 0)) + b"".join(records)
