"""Telling an operator of a run that failed, crashed or was held: a hook that calls a webhook."""

import os
from typing import Any

import flows.embedded  # noqa: F401 - it sets Prefect up

# isort: split
import httpx
from prefect.client.schemas.objects import FlowRun, State
from prefect.logging.loggers import flow_run_logger
from prefect.settings import get_current_settings

WEBHOOK_VARIABLE = "TERRAIN_WEBHOOK_URL"

_TIMEOUT_S = 10
_MOST_CHARACTERS = 2000  # a chat room wants the gist; the run's log has the rest


def notify(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """POST the run's state as JSON to TERRAIN_WEBHOOK_URL, if that is set."""
    if not (url := os.environ.get(WEBHOOK_VARIABLE, "").strip()):
        return
    ui, message = get_current_settings().ui_url, (state.message or "")[:_MOST_CHARACTERS]
    subject = flow_run.parameters.get("recipe") or flow_run.parameters.get("path")
    text = f"{flow.name}{f' of {subject}' if subject else ''}: {state.name}. {message}"
    body = {
        "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
        "flow": flow.name,
        "state": state.name,
        "message": message,
        "run": flow_run.name,
        "run_url": f"{ui}/runs/flow-run/{flow_run.id}" if ui else None,
    }
    try:
        answer = httpx.post(url, json=body, timeout=_TIMEOUT_S)
        fault = "" if answer.is_success else f"it answered {answer.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        fault = type(error).__name__  # not its text: a webhook's address is its password
    if fault:
        flow_run_logger(flow_run, flow).error("%s was not told: %s", WEBHOOK_VARIABLE, fault)
