"""Has a release's integration write its config entry, among that release's component tests."""

import json
import os
from pathlib import Path

from homeassistant.helpers.json import json_dumps


async def test_config_entry(hass, bridge):
    bridge.announce()
    await hass.async_block_till_done(wait_background_tasks=True)
    (flow,) = hass.config_entries.flow.async_progress_by_handler("lab2mqtt")
    await hass.config_entries.flow.async_configure(flow["flow_id"], {})
    (entry,) = hass.config_entries.async_entries("lab2mqtt")
    keep(entry)


def keep(entry):
    stored = json.dumps(json.loads(json_dumps(entry.as_storage_fragment)), indent=1)
    Path(os.environ["LAB2MQTT_FIXTURES"], "config_entry.json").write_text(f"{stored}\n")
