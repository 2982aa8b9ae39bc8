"""Serve flows on their schedules, outlast a Prefect server that is away, and keep runs from outliving this process."""

from __future__ import annotations

import asyncio
import logging
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import httpx
import psutil
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.objects import FlowRun
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner
from prefect.settings import get_current_settings

from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.pipeline.faults import describe
from fo_pipeline.pipeline.on_prefect import killed_runs
from fo_pipeline.pipeline.on_prefect.deployments import on_server, refuse_if_taken
from fo_pipeline.pipeline.on_prefect.prefect_api import prefect_api

log = logging.getLogger(__name__)
_RUNNER_PID = "FO_PIPELINE_RUNNER_PID"
_POLLS_PER_LOOK = 6  # Prefect polls for due runs every 10 s, so the server is looked over once a minute


def serve(
    deployments: Sequence[RunnerDeployment],
    port: int,
    *,
    replace: bool,
    on_ready: Callable[[str], None],
    on_killed: Callable[[str | None, FlowRun], None],
) -> None:
    """Run until interrupted, on the configured Prefect server or else on one started at `port`.

    A server that does not answer at the start is an error, as its URL may be mistyped. Later it is waited for.
    `on_killed` is given the flow's name and the run, for each run that ended with an earlier `serve`.
    """
    os.environ[_RUNNER_PID] = str(os.getpid())
    has_served, last_cause = False, None
    with suppress(KeyboardInterrupt, TerminationSignal):
        while True:
            try:
                with prefect_api(scheduling_port=port) as wait_for_api:
                    api = wait_for_api()
                    if has_served or not replace:
                        refuse_if_taken(deployments)
                    _clear_away_runs(deployments, on_killed)
                    on_ready(api)
                    has_served, last_cause = True, None
                    asyncio.run(_run(deployments))
                    return
            except Exception as error:  # Prefect's runner gives up in many ways, and wraps some in groups
                while isinstance(error, ExceptionGroup):
                    error = error.exceptions[0]
                if not has_served or isinstance(error, InputError):
                    raise error from None
                if last_cause != (last_cause := describe(error)):
                    log.warning("Nothing is served until Prefect answers again. %s", last_cause)
            time.sleep(get_current_settings().runner.poll_frequency)


async def _run(deployments: Sequence[RunnerDeployment]) -> None:
    # The schedules stay active, so that a night missed during a restart runs as soon as it is over.
    runner = Runner(pause_on_shutdown=False)
    ids = {await runner.aadd_deployment(each) for each in deployments}

    def look_over_server() -> None:
        with suppress(httpx.HTTPError):  # the runner's own polls tell whether it is away for long
            refuse_if_taken(deployments)
            if {known.id for _, known in on_server(deployments)} != ids:
                raise PipelineError("The server has lost the deployments, which are made again.")
            killed_runs.mark_silent_runs()

    async def keep_looking() -> None:
        while True:
            await asyncio.sleep(_POLLS_PER_LOOK * runner.query_seconds)
            await asyncio.to_thread(look_over_server)

    async with asyncio.TaskGroup() as group:
        looking = group.create_task(keep_looking())
        await runner.start()
        looking.cancel()


def _clear_away_runs(deployments: Sequence[RunnerDeployment], on_killed: Callable[[str | None, FlowRun], None]) -> None:
    """Runs end with the `serve` that started them, but a server that lost their leases keeps their slots for ever."""
    for ours, known in list(on_server(deployments)):
        for run in killed_runs.mark_runs_of(known.id):
            on_killed(ours.flow_name, run)
        if limit := known.global_concurrency_limit:
            with get_client(sync_client=True) as client:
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
