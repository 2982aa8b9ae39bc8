"""The deployments that `serve` makes, and whose they are: a second archive must not take the first one's."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import prefect
from prefect.client.orchestration import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from fo_pipeline import storage
from fo_pipeline.errors import InputError

_FOLDER_TAG = "results-folder:"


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
        tags=_folder_tags(str(given["results"])),
        concurrency_limit=1,  # after a stop, the runs of all missed nights are due at once
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def suffix(name: str | None) -> str:
    """What `--name` adds to the name of each deployment."""
    if name and not re.fullmatch(r"[A-Za-z0-9][\w-]{0,49}", name, re.ASCII):
        raise InputError("--name", f"{name!r} cannot be part of a deployment's name", "Use letters, digits, - and _.")
    return f"-{name}" if name else ""


def cron(expression: str, timezone: str) -> Schedule:
    try:
        schedule = Cron(expression, timezone=timezone)
        CronSchedule(cron=expression, timezone=timezone)  # this one also checks the zone
    except ValueError:
        remedy = "Give five fields such as '0 2 * * *', and a zone such as UTC or America/New_York."
        raise InputError(f"{expression!r} in {timezone!r}", "not a schedule", remedy) from None
    return schedule


def on_server(deployments: Sequence[RunnerDeployment]) -> Iterator[tuple[RunnerDeployment, DeploymentResponse]]:
    """Each of these whose name the server knows, with what it has under that name."""
    with get_client(sync_client=True) as client:
        for ours in deployments:
            with suppress(ObjectNotFound):
                yield ours, client.read_deployment_by_name(f"{ours.flow_name}/{ours.name}")


def refuse_if_taken(deployments: Sequence[RunnerDeployment]) -> None:
    remedy = "Give this archive a --name of its own or, if the other is no longer to be served, add --replace."
    for ours, known in list(on_server(deployments)):
        where, theirs = f"the Prefect deployment {ours.flow_name}/{ours.name}", known.parameters or {}
        for store in ("archive", "results"):
            if store in theirs and str(theirs[store]).rstrip("/") != ours.parameters.get(store):
                raise InputError(where, f"it has --{store} {theirs[store]}", remedy)
        if {tag for tag in known.tags if tag.startswith(_FOLDER_TAG)} - set(ours.tags):
            raise InputError(where, f"it has another folder at {theirs['results']}, perhaps on another host", remedy)


def _folder_tags(results: str) -> list[str]:
    """Two hosts may each have a /data/results. A host's name cannot tell them apart, as a container's changes."""
    if storage.is_s3(results):
        return []
    file = storage.join(results, ".folder-id")
    if not (identity := storage.read_bytes(file)):
        storage.write_bytes(file, identity := uuid.uuid4().hex[:12].encode())
    return [_FOLDER_TAG + identity.decode(errors="replace").strip()]
