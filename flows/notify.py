"""Telling an operator what a run has brought: a hook that calls a webhook."""

import json
import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import flows.embedded  # noqa: F401 - it sets Prefect up

# isort: split
import httpx
from prefect.client.schemas.objects import FlowRun, State
from prefect.logging.loggers import flow_run_logger, get_logger
from prefect.settings import get_current_settings
from prefect.variables import Variable

from pipelines.build.summary import BuildSummary
from pipelines.runtime.ledger import digest_bytes
from terrain_io.support.errors import TerrainError, UsageError
from terrain_io.support.findings import Finding, findings_json

WEBHOOK_VARIABLE, EVENTS_VARIABLE = "TERRAIN_WEBHOOK_URL", "TERRAIN_WEBHOOK_EVENTS"
EVENTS = ("failed", "held", "crashed", "cancelled", "changed", "warning", "recovered")

_TROUBLES = frozenset({"failed", "held", "crashed"})
_TIMEOUT_S = 10
_MOST_CHARACTERS = 2000  # a chat room wants the gist; the run's log has the rest
_MOST_FINDINGS = 20


def wanted_events() -> frozenset[str]:
    """Read TERRAIN_WEBHOOK_EVENTS. Without it, the webhook is told only of trouble."""
    words = re.findall(r"[^\s,;]+", os.environ.get(EVENTS_VARIABLE, "").lower())
    for word in words:
        if word not in (*EVENTS, "all"):
            nearest = get_close_matches(word[:80], EVENTS, n=1)
            remedy = f"Use all, or some of: {', '.join(EVENTS)}."
            raise UsageError(
                f"{EVENTS_VARIABLE} has the unknown event {word!r:.80}",
                f"Did you mean {nearest[0]!r}?" if nearest else remedy,
            )
    return frozenset(EVENTS if "all" in words else words or _TROUBLES)


def notify(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """POST the run's end as JSON to TERRAIN_WEBHOOK_URL, if that is set and the end is news."""
    if not _webhook_url():
        return
    log = flow_run_logger(flow_run, flow)
    try:
        wanted = wanted_events()
    except UsageError as error:  # a slip in the list must not silence a failure
        log.error("%s", error)
        wanted = frozenset(EVENTS)
    subject = flow_run.parameters.get("recipe") or flow_run.parameters.get("path")
    events, findings = _events_of(state)
    # An operator who will hear of the recovery need not hear of the same trouble every night.
    memory = _LastTrouble(flow.name, subject) if "recovered" in wanted else None
    last = memory.read() if memory else ""
    trouble = _digest(state.name, state.message) if _TROUBLES.intersection(events) else ""
    if trouble and trouble == last:
        log.info("%s has been told of this already", WEBHOOK_VARIABLE)
        return
    lines = [state.message or "", *(f"New: {each}" for each in findings)]
    if last and state.is_completed():
        events.insert(0, "recovered")
        lines[0] = f"It works again. {lines[0]}".strip()
    if wanted.intersection(events):
        ui = get_current_settings().ui_url
        name = "Cancelled" if "cancelled" in events else state.name
        body = _body(flow.name, subject, name, "\n".join(lines), events, findings)
        body |= {"run": flow_run.name, "run_url": ui and f"{ui}/runs/flow-run/{flow_run.id}"}
        if not _post(body, log):
            return  # nothing is remembered, so the next run tells of it again
    if memory and trouble != last and "cancelled" not in events:
        memory.write(trouble)


def tell_of_stopped_schedule(recipes: Sequence[Path], error: TerrainError) -> None:
    """Say that no more runs will come. No run's hook can, since there is no server."""
    if _webhook_url() and "crashed" in wanted_events():
        subject = ", ".join(map(str, recipes))
        body = _body("terrain-schedule", subject, "Crashed", str(error), ["crashed"], [])
        _post(body, get_logger("runner"))


def _events_of(state: State[Any]) -> tuple[list[str], list[Finding]]:
    """Name what happened, and give the findings that are new with it."""
    if state.is_cancelling() or state.is_cancelled():
        return ["cancelled"], []
    if not state.is_completed():
        return [
            "crashed" if state.is_crashed() else "held" if state.name == "Held" else "failed"
        ], []
    summary = state.result()
    if not isinstance(summary, BuildSummary):
        return [], []
    happened = {"changed": summary.written or summary.removed, "warning": summary.new_findings}
    return [event for event, facts in happened.items() if facts], summary.new_findings


class _LastTrouble:
    """A digest of the trouble that a flow last told of, kept on the server as a variable."""

    def __init__(self, flow_name: str, subject: object) -> None:
        self._name = f"{flow_name}-trouble-{_digest(subject)}"

    def read(self) -> str:
        with suppress(httpx.HTTPError):
            return str(Variable.get(self._name, ""))
        return ""

    def write(self, trouble: str) -> None:
        with suppress(httpx.HTTPError):
            Variable.set(self._name, trouble, overwrite=True)


def _digest(*values: object) -> str:
    return digest_bytes(ascii([str(value) for value in values]).encode())[:12]


def _body(
    flow_name: str,
    subject: object,
    state_name: str | None,
    message: str,
    events: list[str],
    findings: list[Finding],
) -> dict[str, Any]:
    message = message[:_MOST_CHARACTERS]
    text = f"{flow_name}{f' of {subject}' if subject else ''}: {state_name}. {message}"
    return {
        "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
        "flow": flow_name,
        "state": state_name,
        "events": events,
        "message": message,
        "new_findings": findings_json(findings[:_MOST_FINDINGS]),
        "run": None,
        "run_url": None,
    }


def _webhook_url() -> str:
    return os.environ.get(WEBHOOK_VARIABLE, "").strip()


def _post(body: dict[str, Any], log: "logging.Logger | logging.LoggerAdapter[Any]") -> bool:
    try:
        answer = httpx.post(
            _webhook_url(),
            content=json.dumps(body),  # as ASCII, since a file's name may not be valid Unicode
            headers={"Content-Type": "application/json"},
            timeout=_TIMEOUT_S,
        )
        fault = "" if answer.is_success else f"it answered {answer.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        fault = type(error).__name__  # not its text: a webhook's address is its password
    if fault:
        log.error("%s was not told: %s", WEBHOOK_VARIABLE, fault)
    return not fault
