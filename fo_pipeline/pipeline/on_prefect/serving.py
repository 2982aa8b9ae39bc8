"""Serve flows on their schedules, and keep their runs from outliving the process that serves them."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import prefect
import psutil
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api

_RUNNER_PID = "FO_PIPELINE_RUNNER_PID"


def deployment(
    flow: prefect.Flow[..., Any], name: str, parameters: Mapping[str, object], schedule: Schedule | None = None
) -> RunnerDeployment:
    """A deployment with those of `parameters` that the flow takes."""
    given = {key: value for key, value in parameters.items() if value not in (None, "")}
    return RunnerDeployment.from_flow(
        flow,
        name,
        schedule=schedule,
        parameters={key: value for key, value in given.items() if key in flow.parameters.properties},
        concurrency_limit=1,  # after a stop, the runs of all missed nights are due at once
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def cron(expression: str, timezone: str) -> Schedule:
    try:
        schedule = Cron(expression, timezone=timezone)
        CronSchedule(cron=expression, timezone=timezone)  # this one also checks the zone
    except ValueError:
        remedy = "Give five fields such as '0 2 * * *', and a zone such as UTC or America/New_York."
        raise InputError(f"{expression!r} in {timezone!r}", "not a schedule", remedy) from None
    return schedule


def serve(deployments: Sequence[RunnerDeployment], port: int, on_ready: Callable[[str], None]) -> None:
    """Run until interrupted, on the configured Prefect server or else on one started at `port`."""
    os.environ[_RUNNER_PID] = str(os.getpid())
    with prefect_api(scheduling_port=port) as wait_for_api:
        api = wait_for_api()
        _free_slots(deployments)
        on_ready(api)
        # The schedules stay active, so that a night missed during a restart runs as soon as it is over.
        prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False)


def _free_slots(deployments: Sequence[RunnerDeployment]) -> None:
    """Runs end with the `serve` that started them, but a server that lost their leases keeps their slots for ever."""
    with get_client(sync_client=True) as client:
        for each in deployments:
            with suppress(ObjectNotFound):
                if limit := client.read_deployment_by_name(f"{each.flow_name}/{each.name}").global_concurrency_limit:
                    client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))


def exit_with_runner() -> None:
    """In a run that `serve` started: end this process if `serve` is killed. The next run resumes the work."""
    if not (pid := os.environ.get(_RUNNER_PID)):
        return

    def watch() -> None:
        try:
            psutil.Process(int(pid)).wait()
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
