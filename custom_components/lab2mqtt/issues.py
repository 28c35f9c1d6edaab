"""Repair issues that follow what the bridge says, and the entities that its thermostats read."""

from collections.abc import Container

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from .api import FIXES, OFFLINE_NOTICES, PROBLEMS, SETTINGS_DIFFER, UNCONFIRMED_OFF
from .bridge import Bridge
from .const import DOMAIN
from .labels import with_labels
from .markdown import as_code, as_list, as_text
from .readings import problem_of
from .registry import shown_name


@callback
def async_update_issues(hass: HomeAssistant, bridge: Bridge) -> None:
    current = set()

    def report(subject: str, key: str, severity: ir.IssueSeverity, **names: str) -> None:
        current.add(issue_id := f"{bridge.id}-{subject}-{key}")
        ir.async_create_issue(
            hass,
            DOMAIN,
            issue_id,
            data={"bridge": bridge.id, "device": subject, "problem": key},
            is_fixable=key in (*FIXES, SETTINGS_DIFFER, UNCONFIRMED_OFF),
            severity=severity,
            translation_key=key,
            translation_placeholders={"bridge": bridge.id, **names},
        )

    if bridge.info and bridge.info.mismatch:
        report("api", bridge.info.mismatch, ir.IssueSeverity.ERROR)
    for device in bridge.devices.values():
        name = shown_name(hass, bridge.id, device.id) or device.name
        # A notice's title is plain text, and its description is Markdown.
        names = {"name": name, "shown_name": as_text(name)}
        for problem in set(device.problems).intersection(PROBLEMS):
            details = with_labels(hass, bridge.id, device.details.get(problem, ""), lambda _: None)
            report(device.id, problem, ir.IssueSeverity.WARNING, **names, details=as_text(details))
        notice = OFFLINE_NOTICES.get(device.type)
        if notice and device.id in bridge.availability.long_offline:
            address = str(device.address)
            report(device.id, notice, ir.IssueSeverity.WARNING, **names, address=address)
        elif device.id not in bridge.availability.online:
            # A notice from before a restart stays, and with it the user's choice to ignore it.
            current.add(f"{bridge.id}-{device.id}-{notice}")
        sensor = device.entity_sensor
        if sensor and (trouble := problem_of(hass, sensor.entity_id, sensor.unit)):
            names["entity"] = as_code(sensor.entity_id)
            report(device.id, trouble, ir.IssueSeverity.ERROR, **names)
    loads = bridge.info.unconfirmed_off if bridge.info else ()
    # A device that was moved, or removed and added again, can have left several loads behind.
    for device_id in {each.device for each in loads}:
        places = as_list(
            f"{each.port} #{each.address}" for each in loads if each.device == device_id
        )
        report(device_id, UNCONFIRMED_OFF, ir.IssueSeverity.ERROR, device=device_id, places=places)
    async_clear_issues(hass, bridge.id, keep=current)


@callback
def async_clear_issues(hass: HomeAssistant, bridge_id: str, keep: Container[str] = ()) -> None:
    for domain, issue_id in list(ir.async_get(hass).issues):
        if domain == DOMAIN and issue_id.startswith(f"{bridge_id}-") and issue_id not in keep:
            ir.async_delete_issue(hass, DOMAIN, issue_id)
