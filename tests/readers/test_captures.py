"""Packet captures, and captures that roll over to new files."""

import gzip
import zipfile

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.readers.files import listing
from fo_pipeline.readers.formats.c37118 import rollover
from fo_pipeline.settings import RunSettings
from tests.support.exports import assert_same, everything, sample
from tests.support.frames import LINKS, cfg_2, data, ip_4, ip_6, pcap, pcapng, segments, tcp, udp

BOTH = sample()
ELM, OAK = (BOTH.isel(terminal=[row]) for row in range(2))
FRAMES = data(BOTH)
STREAM = cfg_2(BOTH) + b"".join(FRAMES)
PACKETS = list(map(ip_4, segments(STREAM)))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "capture").write_bytes(content)
        return fo.read(tmp_path / "capture")

    return read


def assert_floats(found, expected):
    assert_same(found, expected, atol=5e-5)


@pytest.mark.parametrize(("container", "order"), [(pcap, "<"), (pcap, ">"), (pcapng, "<"), (pcapng, ">")])
@pytest.mark.parametrize("link", LINKS)
def test_frames_that_span_segments(read, said, container, order, link):
    packets = list(map(ip_4 if order == "<" else ip_6, segments(STREAM)))
    assert_floats(read(container(packets, link, order)), BOTH)
    assert "WARNING" not in said()


@pytest.mark.parametrize("seed", range(5))
def test_segments_out_of_order_and_sent_again_among_other_traffic(read, said, seed):
    rng = np.random.default_rng(seed)
    packets = [*PACKETS, *map(ip_4, segments(STREAM, 170)[::3]), *map(ip_4, segments(rng.bytes(3000), port=443))]
    packets += [ip_4(tcp(b"", 5, port=80)), ip_4((1, bytes(8))), ip_4(segments(STREAM, 1)[7])]
    assert_floats(read(gzip.compress(pcap([packets[place] for place in rng.permutation(len(packets))]))), BOTH)
    assert "WARNING" not in said()
    assert "30 packets of other traffic" in said()


def test_a_lost_segment_and_a_cut_end_cost_only_their_frames(read, said):
    found = read(pcapng([*PACKETS[:30], *PACKETS[31:]])[:-30])
    assert 85 <= found.vm.count("time").min() < 90
    assert_floats(found.dropna("time"), BOTH.sel(time=found.dropna("time").time))
    assert "cut short or damaged" in said()


def test_a_connection_that_is_made_anew_on_the_same_ports(read):
    first, second = cfg_2(BOTH) + b"".join(FRAMES[:40]), b"".join(FRAMES[40:])
    parts = [tcp(b"", 99, flags=2), *segments(first, first=100), tcp(b"", 499, flags=2), *segments(second, first=500)]
    assert_floats(read(pcap(map(ip_4, parts))), BOTH)


def test_two_devices_that_both_keep_the_factorys_idcode(read):
    streams = (segments(cfg_2(one) + b"".join(data(one))) for one in (ELM, OAK))
    packets = [ip_4(segment, host) for pair in zip(*streams, strict=True) for host, segment in enumerate(pair)]
    assert_floats(read(pcap(packets)), BOTH)


def test_data_over_udp_with_the_configuration_over_tcp_or_in_fragments(read):
    datagrams = [ip_4(udp(frame)) for frame in FRAMES]
    assert_floats(read(pcap([*datagrams, *map(ip_4, segments(cfg_2(BOTH)))])), BOTH)
    protocol, body = udp(cfg_2(BOTH))
    parts = [
        ip_4((protocol, body[at : at + 200]), name=9, fragment=at // 8 | (at + 200 < len(body)) << 13)
        for at in range(0, len(body), 200)
    ]
    assert_floats(read(pcap([*parts[::-1], *datagrams])), BOTH)


def test_packets_that_were_cut_short_are_refused_with_the_option_that_keeps_them_whole(read):
    with pytest.raises(fo.InputError, match="tcpdump -s 0"):
        read(pcap(PACKETS, longest=68))
    assert_floats(read(pcap(PACKETS)), BOTH)


def pieces(content, size):
    return [content[at : at + size] for at in range(0, len(content), size)]


ROLLED = {
    "between frames": {f"cap_{n + 9}.bin": part for n, part in enumerate(pieces(b"".join(FRAMES), 30 * len(FRAMES[0])))}
    | {"cap_8.bin": cfg_2(BOTH)},
    "within frames": {f"cap.c37{f'.{n}' * bool(n)}": part for n, part in enumerate(pieces(STREAM, 2001))},
    "as packets": {f"cap.pcap{n or ''}": pcap(part) for n, part in enumerate(pieces(PACKETS, 25))},
    "with the configuration apart": {"pdc.cfg": cfg_2(BOTH), "a.dat": b"".join(FRAMES[:50])}
    | {"b.dat": b"".join(FRAMES[50:])},
}


def written(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("way", ROLLED)
def test_a_capture_that_rolls_over(tmp_path, said, way):
    assert_floats(fo.read(written(tmp_path / "in", ROLLED[way])), BOTH)
    assert "skipped" not in said()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, content in ROLLED[way].items():
            archive.writestr(name, content)
    fo.ingest(tmp_path / "all.zip", tmp_path / "pmu.zarr")
    assert_floats(everything(tmp_path / "pmu.zarr"), BOTH)


def test_a_change_of_configuration_that_is_cut_by_the_roll_holds_for_the_files_after_it(tmp_path):
    swapped = BOTH.isel(terminal=[1, 0])
    new, later = cfg_2(swapped), data(swapped)
    parts = ([cfg_2(BOTH), *FRAMES[:30], new[:99]], [new[99:], *later[30:60]], later[60:])
    assert_floats(fo.read(written(tmp_path, {f"{n}.bin": b"".join(part) for n, part in enumerate(parts)})), BOTH)


def test_a_capture_takes_nothing_from_one_that_was_made_beside_it(tmp_path):
    folder = written(tmp_path, {"pmu1.bin": cfg_2(ELM) + b"".join(data(ELM)), "pmu2.bin": b"".join(data(OAK))})
    with pytest.raises(fo.InputError, match="no configuration frame"):
        fo.read(folder)
    written(folder, {"pmu2.bin": b"".join([*data(OAK), cfg_2(OAK)])})
    assert_floats(fo.read(folder), BOTH)


def test_a_later_file_alone_is_read_once_the_earlier_ones_are_beside_it(tmp_path):
    later = written(tmp_path / "a", {"cap2.bin": b"".join(FRAMES[40:])}) / "cap2.bin"
    with pytest.raises(fo.InputError, match="Put the files that came before it in its folder"):
        fo.read(later)
    written(tmp_path / "a", {"cap1.bin": cfg_2(BOTH) + b"".join(FRAMES[:40])})
    assert_floats(fo.read(later), BOTH.isel(time=slice(40, None)))


def test_an_inbox_opens_few_old_files_to_find_the_configuration(tmp_path, monkeypatch):
    monkeypatch.setattr(rollover, "_SEARCHED", 2)
    files = {f"cap{n}.bin": cfg_2(BOTH) * (not n) + b"".join(part) for n, part in enumerate(pieces(FRAMES, 10))}

    def look(count):
        inbox = written(tmp_path / "in", dict(list(files.items())[count]))
        return take_in(str(inbox), str(tmp_path / "pmu.zarr"), Mapping(), RunSettings(settle_s=0))

    assert not any("searched" in text for text in look(slice(7)).warnings)
    opened, open_on_disk = set(), listing._open_on_disk
    monkeypatch.setattr(listing, "_open_on_disk", lambda path: opened.add(path.name) or open_on_disk(path))
    assert any("not all files since were searched" in text for text in look(slice(7, None)).warnings)
    assert opened == {f"cap{n}.bin" for n in (0, 5, 6, 7, 8)}
    assert_floats(everything(tmp_path / "pmu.zarr"), BOTH)
