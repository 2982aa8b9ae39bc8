"""Any bytes give a recording or an `InputError`, and never a recording far larger than they are."""

import numpy as np
import pytest
import scipy.io

import fo_pipeline as fo
from fo_pipeline.readers import recordings
from tests.support import exports
from tests.support.exports import sample
from tests.support.frames import cfg_2, cfg_3, data, ip_4, pcap, pcapng, pdat, resealed, segments

BOTH = sample(frames=40)
ROUNDS = 40
TOKENS = (b"\n", b",", b'"', b"\0", b"-", b"1e400", b"nan", b"9" * 25, b"\xff\xff", b"\xaa\x01", b":", b" ", b"0")


def mutated(content, rng, keep_size=False):
    """A few changes, as often in the first bytes, where the layout is told, as in the rest."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        at = int(len(content) * rng.random() ** 3)
        size, way = int(rng.choice([1, 1, 2, 4, 40, 4000])), rng.integers(2 if keep_size else 5)
        if way < 2:
            size = len(content[at : at + min(size, 4)])
            content[at : at + size] = rng.bytes(size) if way else bytes([rng.choice([0, 48, 57, 255])]) * size
        else:
            content[at : at + size * (way == 2)] = (b"", content[at : at + size], TOKENS[rng.integers(len(TOKENS))])[
                way - 2
            ]
    return bytes(content)


def assert_survives(path):
    try:
        found = fo.read(path)
    except fo.InputError as error:
        unforeseen = error.__cause__
    else:
        unforeseen = None
        assert found.sizes["time"] > 0
        assert np.isfinite(found.to_dataarray()).any()
    assert unforeseen is None  # only the reader's last resort chains a cause


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    """A stamp that was moved by days is then refused for its size, and not read."""
    monkeypatch.setattr(recordings, "MAX_RECORDING_BYTES", 2**24)


def comtrade(kind, **options):
    return lambda recording, folder: exports.comtrade(recording, folder, kind, **options)


def raw(name, content):
    def write(_, folder):
        (folder / name).write_bytes(content)
        return folder / name, {}

    return write


def matlab(recording, folder):
    arrays = {name: recording[name].values.T for name in ("va", "freq")}
    scipy.io.savemat(folder / "a.mat", {"t": np.arange(40) / 30, "names": ["ELM", "OAK"], "pmu": arrays})
    return folder / "a.mat", {}


PACKETS = list(map(ip_4, segments(cfg_2(BOTH) + b"".join(data(BOTH)))))
WRITERS = {
    **{write.__name__: write for write in (exports.jsis, exports.open_historian, exports.historian_viewer)},
    **{write.__name__: write for write in (exports.long_csv, exports.row_for_each_pmu, exports.three_phases)},
    "ASCII COMTRADE": comtrade("ASCII"),
    "binary COMTRADE": comtrade("BINARY", stamped=False),
    "CFF": comtrade("FLOAT32", single_file=True),
    "capture": raw("a.bin", cfg_2(BOTH) + b"".join(data(BOTH))),
    "pcap": raw("a.pcap", pcap(PACKETS)),
    "pcapng": raw("a.pcapng", pcapng(PACKETS)),
    "MATLAB": matlab,
    "PDAT": raw("a.pdat", pdat(cfg_2(BOTH), data(BOTH))),
}


@pytest.mark.parametrize("layout", WRITERS)
def test_damaged_files(tmp_path, layout):
    path, _ = WRITERS[layout](BOTH, tmp_path)
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        for place, (file, content) in enumerate(originals.items()):
            file.write_bytes(mutated(content, rng) if place == seed % len(originals) else content)
        assert_survives(path)


@pytest.mark.parametrize(("configuration", "form"), [(cfg_2, 15), (cfg_2, 0), (cfg_3, 1), (cfg_3, 14)])
def test_damaged_frames_with_good_checksums(tmp_path, configuration, form):
    originals = [configuration(BOTH, form), *data(BOTH, form)]
    for seed in range(ROUNDS):
        rng, frames = np.random.default_rng(seed), list(originals)
        for place in [0] if seed % 2 else rng.integers(1, len(frames), 12):
            frames[place] = resealed(frames[place][:4] + mutated(frames[place][4:], rng, keep_size=True))
        (path := tmp_path / "a.bin").write_bytes(b"".join(frames))
        assert_survives(path)


@pytest.mark.parametrize("suffix", ["csv", "bin", "pdat", "cff"])
def test_random_bytes(tmp_path, suffix):
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        pieces = [TOKENS[index] for index in rng.integers(len(TOKENS), size=seed * 9)]
        (path := tmp_path / f"a.{suffix}").write_bytes(b"".join(pieces) if seed % 2 else rng.bytes(seed**3))
        assert_survives(path)
