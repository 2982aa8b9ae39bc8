import logging

import pytest

import fo_pipeline as fo
from tests.support.exports import write_rows


@pytest.fixture
def said(caplog, monkeypatch):
    """A function that returns all that the readers have logged."""
    monkeypatch.setattr(logging.getLogger("fo_pipeline"), "propagate", True)
    caplog.set_level(logging.INFO, "fo_pipeline")
    return lambda: caplog.text


@pytest.fixture
def read_rows(tmp_path):
    """Write rows as a CSV, and read that."""
    return lambda rows, name="ELM.csv", **options: fo.read(write_rows(tmp_path / name, rows), **options)
