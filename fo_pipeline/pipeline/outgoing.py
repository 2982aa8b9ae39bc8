"""Requests to the webhook and the heartbeat. Such a URL is itself a secret, so it is no setting, and is not logged."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx

from fo_pipeline.errors import InputError

_TIMEOUT_S = 30


def webhook_url() -> str | None:
    return _secret_url("FO_PIPELINE_WEBHOOK_URL")


def heartbeat_url() -> str | None:
    return _secret_url("FO_PIPELINE_HEARTBEAT_URL")


def send(url: str, message: dict[str, Any] | None = None) -> str | None:
    """POST the message, or with none, GET. Returns why that failed, if it did, in words that are safe to log."""
    try:
        with _httpx_silenced():
            response = httpx.request("POST" if message else "GET", url, json=message, timeout=_TIMEOUT_S)
    except httpx.HTTPError as error:
        return type(error).__name__  # its message may hold the URL
    return None if response.is_success else f"status {response.status_code}"


def _secret_url(variable: str) -> str | None:
    url = os.environ.get(variable, "").strip()
    try:
        if not url or (httpx.URL(url).scheme in ("http", "https") and httpx.URL(url).host):
            return url or None
    except httpx.InvalidURL:
        pass
    raise InputError(variable, "not an http or https URL", "Correct it, or unset it.")


@contextmanager
def _httpx_silenced() -> Iterator[None]:
    """It logs each request with its URL."""
    logger = logging.getLogger("httpx")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
