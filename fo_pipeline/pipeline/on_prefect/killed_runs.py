"""A run that is killed cannot say so, and Prefect would show it as running for ever.

Each of our runs therefore stamps itself with the time while it lives, and others mark those that have stopped doing so.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

_LABEL = "fo-pipeline.alive-at"
_STAMP_EVERY_S = 60
_SILENCE = timedelta(minutes=10)  # twice Prefect's lease on a slot, and more than two hosts' clocks should differ
_UNFINISHED = {"type": {"any_": [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]}}


@contextmanager
def shown_alive() -> Iterator[None]:
    """Enter it in a flow. It also marks the runs that were killed before this one."""
    context, ended = FlowRunContext.get(), threading.Event()
    assert context
    assert context.flow_run
    run_id = context.flow_run.id

    def stamp() -> None:
        with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
            client.update_flow_run_labels(run_id, {_LABEL: datetime.now(UTC).isoformat()})

    def keep_stamping() -> None:
        while not ended.wait(_STAMP_EVERY_S):
            stamp()

    stamp()
    with suppress(httpx.HTTPError):
        mark_silent_runs()
    threading.Thread(target=contextvars.copy_context().run, args=(keep_stamping,), daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def mark_silent_runs() -> None:
    """Other people's runs on the server have no stamp, and are left alone."""
    with get_client(sync_client=True) as client:
        for run in _unfinished_runs(client):
            if run.state and (stamp := run.labels.get(_LABEL)):
                last_sign = max(datetime.fromisoformat(str(stamp)), run.state.timestamp)
                if datetime.now(UTC) - last_sign > _SILENCE:
                    _mark(client, run, f"It was killed: it gave no sign of life after {last_sign:%Y-%m-%d %H:%M} UTC.")


def mark_parts_of(run: FlowRun) -> None:
    """Prefect marks a run whose process it saw die, but not the subflows and tasks in it."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        _mark_parts(client, run, "It ended with the run that it was part of.")


def mark_runs_of(deployment_id: UUID) -> list[FlowRun]:
    """Mark and return the unfinished runs of a deployment that nothing serves."""
    with get_client(sync_client=True) as client:
        runs = _unfinished_runs(client, deployment_id=deployment_id)
        for run in runs:
            _mark(client, run, "It ended with the `serve` that started it.")
    return runs


def _unfinished_runs(client: SyncPrefectClient, **ids: UUID) -> list[FlowRun]:
    wanted = {"state": _UNFINISHED, **{name: {"any_": [value]} for name, value in ids.items()}}
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))


def _mark(client: SyncPrefectClient, run: FlowRun, message: str) -> None:
    with suppress(ObjectNotFound):
        _mark_parts(client, run, message)
        client.set_flow_run_state(run.id, Crashed(message=message), force=True)


def _mark_parts(client: SyncPrefectClient, run: FlowRun, message: str) -> None:
    for subflow in _unfinished_runs(client, parent_flow_run_id=run.id):
        _mark(client, subflow, message)
    tasks = TaskRunFilter.model_validate({"state": _UNFINISHED, "flow_run_id": {"any_": [run.id]}})
    for task in client.read_task_runs(task_run_filter=tasks):
        client.set_task_run_state(task.id, Crashed(message=message), force=True)
