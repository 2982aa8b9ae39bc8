"""An archive keeps the layout of its feed, and one from before that keeps its terminals."""

import numpy as np
import pytest
import tomli_w

import fo_pipeline as fo
from fo_pipeline.archive.own.removing import remove
from fo_pipeline.channels.mapping import Mapping, load_mapping
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.pipeline.intake.ingest import ingest
from fo_pipeline.pipeline.intake.kept_layout import LAYOUTS_KEY
from fo_pipeline.readers.exports import find_exports
from fo_pipeline.settings import RunSettings
from fo_pipeline.spans import Span
from tests.support.exports import everything
from tests.support.feeds import numbered_minute

LINES = ["ACME_ELM:8", "ACME_ELM:12"]
UNBALANCED = {6: 70, 8: 25}  # as a first minute, this is refused


def test_a_minute_that_would_be_read_otherwise_renames_nothing(tmp_path):
    first, odd = numbered_minute(tmp_path, 0)[0], numbered_minute(tmp_path, 1, shift=UNBALANCED)[0]
    with pytest.raises(fo.InputError, match="phases or whole circuits"):
        fo.read(odd)
    fo.ingest(first, archive := tmp_path / "archive.zarr")
    (outcome,) = ingest(find_exports(odd), archive, Mapping())
    assert "read as in the feed's earlier exports" in " ".join(outcome.notes.warnings)
    assert everything(archive).im.count("time").to_series().to_dict() == dict.fromkeys(LINES, 180)


def test_what_workers_decide_is_kept(tmp_path, cluster):
    for minute, lines in enumerate((1, 2, 2)):
        numbered_minute(tmp_path, minute, lines=lines)
    fo.ingest(tmp_path / "*.csv", archive := tmp_path / "archive.zarr", scheduler=cluster.address)
    fo.ingest(numbered_minute(tmp_path, 3, shift={10: 70, 12: 25})[0], archive)
    assert everything(archive).im.count("time").to_series().to_dict() == dict(zip(LINES, (360, 270), strict=True))


def test_a_feed_that_reads_under_new_names_is_told_each_night_and_the_remedy_joins_its_history(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    old = fo.read(numbered_minute(tmp_path, 0, lines=1)[0]).assign_coords(terminal=["ACME_ELM:5"])
    fo.ingest(old, archive := tmp_path / "archive.zarr")
    (archive / LAYOUTS_KEY).unlink()  # as an earlier release leaves it
    for minute in (1, 2):
        numbered_minute(inbox, minute, lines=1)
        told = " ".join(take_in(str(inbox), str(archive), Mapping(), RunSettings(settle_s=0)).sentences())
        assert "has this feed as 'ACME_ELM:5', but it reads as 'ACME_ELM:8', so its history is split" in told
    columns = ("-PM4:V", "-PA4:VH", "-PM8:I", "-PA8:IH", ":F")
    rules = {"channels": {f"ACME_ELM{name}": {"terminal": "ACME_ELM:5"} for name in columns}}
    (mapping := tmp_path / "m.toml").write_text(
        tomli_w.dumps(rules | {"terminals": {"ACME_ELM:5": {"site": "ACME_ELM"}}})
    )
    outcomes = list(ingest(find_exports(inbox), archive, load_mapping(mapping, timezone="UTC")))
    remove(archive, Span(np.datetime64("2026-03-17", "ns"), np.datetime64("2026-03-18", "ns")), ["ACME_ELM:8"])
    assert [outcome.notes.warnings for outcome in outcomes] == [[], []]
    assert everything(archive).im.count("time").to_series().to_dict() == {"ACME_ELM:5": 270, "ACME_ELM:8": 0}
