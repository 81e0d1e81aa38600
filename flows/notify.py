"""Notifying an operator of how a run ended, through a webhook."""

import html
import json
import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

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

_FAILURE_EVENTS = frozenset({"failed", "held", "crashed"})
_TIMEOUT_S = 10
_MAX_MESSAGE_CHARACTERS = 2000  # A chat message needs only the gist. The log has the rest.
_MAX_FINDINGS = 20


def wanted_events() -> frozenset[str]:
    """Read TERRAIN_WEBHOOK_EVENTS. Without it, only failures are notified."""
    words = re.findall(r"[^\s,;]+", os.environ.get(EVENTS_VARIABLE, "").lower())
    for word in words:
        if word not in (*EVENTS, "all"):
            nearest = get_close_matches(word[:80], EVENTS, n=1)
            remedy = f"Use all, or some of: {', '.join(EVENTS)}."
            raise UsageError(
                f"{EVENTS_VARIABLE} has the unknown event {word!r:.80}",
                f"Did you mean {nearest[0]!r}?" if nearest else remedy,
            )
    return frozenset(EVENTS if "all" in words else words or _FAILURE_EVENTS)


def notify(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """POST a run's final state to TERRAIN_WEBHOOK_URL, if that is set and the event is wanted."""
    if not _webhook_url():
        return
    log = flow_run_logger(flow_run, flow)
    try:
        wanted = wanted_events()
    except UsageError as error:  # A typing error in the list must not silence a failure.
        log.error("%s", error)
        wanted = frozenset(EVENTS)
    subject = flow_run.parameters.get("recipe") or flow_run.parameters.get("path")
    events, findings = _events_of(state)
    # An operator who will hear of the recovery need not hear of one failure every night.
    last_failure = _LastFailure(flow.name, subject) if "recovered" in wanted else None
    last_digest = last_failure.read() if last_failure else ""
    failure_digest = (
        _digest(state.name, state.message) if _FAILURE_EVENTS.intersection(events) else ""
    )
    if failure_digest and failure_digest == last_digest:
        log.info("%s has been told of this already", WEBHOOK_VARIABLE)
        return
    lines = [state.message or "", *(f"New: {each}" for each in findings)]
    if last_digest and state.is_completed():
        events.insert(0, "recovered")
        lines[0] = f"It works again. {lines[0]}".strip()
    if wanted.intersection(events):
        ui_url = get_current_settings().ui_url
        name = "Cancelled" if "cancelled" in events else state.name
        payload = _payload(flow.name, subject, name, "\n".join(lines), events, findings)
        payload |= {
            "run": flow_run.name,
            "run_url": ui_url and f"{ui_url}/runs/flow-run/{flow_run.id}",
        }
        if not _post(payload, log):
            return  # Nothing is remembered, so the next run will notify again.
    if last_failure and failure_digest != last_digest and "cancelled" not in events:
        last_failure.write(failure_digest)


def notify_schedule_stopped(recipes: Sequence[Path], error: TerrainError) -> None:
    """Notify that a schedule has stopped. With no server, no run's hook can do so."""
    if _webhook_url() and "crashed" in wanted_events():
        subject = ", ".join(map(str, recipes))
        payload = _payload("terrain-schedule", subject, "Crashed", str(error), ["crashed"], [])
        _post(payload, get_logger("runner"))


def _events_of(state: State[Any]) -> tuple[list[str], list[Finding]]:
    """Return the events that a final state stands for, and the run's new findings."""
    if state.is_cancelling() or state.is_cancelled():
        return ["cancelled"], []
    if state.is_crashed():
        return ["crashed"], []
    if not state.is_completed():
        return ["held" if state.name == "Held" else "failed"], []
    summary = state.result()
    if not isinstance(summary, BuildSummary):
        return [], []
    happened = {"changed": summary.written or summary.removed, "warning": summary.new_findings}
    return [event for event, facts in happened.items() if facts], summary.new_findings


class _LastFailure:
    """A digest of the failure that was last notified, kept on the server as a variable."""

    def __init__(self, flow_name: str, subject: object) -> None:
        self._name = f"{flow_name}-trouble-{_digest(subject)}"

    def read(self) -> str:
        with suppress(httpx.HTTPError):
            return str(Variable.get(self._name, ""))
        return ""

    def write(self, failure_digest: str) -> None:
        with suppress(httpx.HTTPError):
            Variable.set(self._name, failure_digest, overwrite=True)


def _digest(*values: object) -> str:
    return digest_bytes(ascii([str(value) for value in values]).encode())[:12]


def _payload(
    flow_name: str,
    subject: object,
    state_name: str | None,
    message: str,
    events: list[str],
    findings: list[Finding],
) -> dict[str, Any]:
    message = message[:_MAX_MESSAGE_CHARACTERS]
    title = f"{flow_name} of {subject}" if subject else flow_name
    return {
        # Chat services show this key, and read <...> in it as a link or a mention.
        "text": html.escape(f"{title}: {state_name}. {message}", quote=False),
        "flow": flow_name,
        "state": state_name,
        "events": events,
        "message": message,
        "new_findings": findings_json(findings[:_MAX_FINDINGS]),
        "run": None,
        "run_url": None,
    }


def _webhook_url() -> str:
    return os.environ.get(WEBHOOK_VARIABLE, "").strip()


def _post(payload: dict[str, Any], log: "logging.Logger | logging.LoggerAdapter[Any]") -> bool:
    """Send the payload, and return whether it was accepted. A failure is only logged."""
    try:
        response = httpx.post(
            _webhook_url(),
            content=json.dumps(payload),  # This is ASCII, as a file's name may not be Unicode.
            headers={"Content-Type": "application/json"},
            timeout=_TIMEOUT_S,
        )
        fault = "" if response.is_success else f"it answered {response.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        fault = type(error).__name__  # The error's text has the webhook's URL, which is a secret.
    if fault:
        log.error("%s was not told: %s", WEBHOOK_VARIABLE, fault)
    return not fault
