"""Walks through a flow, and checks that every text it shows exists and can be filled in."""

import html
import json
import re
from pathlib import Path

from homeassistant.data_entry_flow import FlowResultType, section
from homeassistant.helpers import issue_registry as ir

from custom_components.lab2mqtt.const import DOMAIN

COMPONENT = Path(__file__).parents[2] / "custom_components/lab2mqtt"
TEXTS = json.loads((COMPONENT / "translations/en.json").read_text(encoding="utf-8"))


def placeholders(texts):
    return set(re.findall(r"{(\w+)}", json.dumps(texts)))


def issues(hass):
    found = [issue for issue in ir.async_get(hass).issues.values() if issue.domain == DOMAIN]
    for issue in found:
        texts = TEXTS["issues"][issue.translation_key]
        assert issue.is_fixable == ("fix_flow" in texts)
        assert placeholders(texts) - {"error"} <= issue.translation_placeholders.keys()
    return {issue.issue_id: issue for issue in found}


class Dialog:
    def __init__(self, manager, texts, result):
        self._manager = manager
        self._texts = texts
        self._show(result)

    @property
    def step(self):
        """The step's id, or how the flow ended."""
        return self.result.get("step_id") or self.result.get("reason") or "created"

    @property
    def placeholders(self):
        return self.result.get("description_placeholders") or {}

    @property
    def errors(self):
        """What the user reads, by field, without the line that points to a field."""
        errors = dict(self.result.get("errors") or {})
        if errors.keys() - {"base"}:
            assert self._texts["error"][errors.pop("base")], "the field may be out of sight"
        texts = self._texts.get("error")
        return {field: texts[key].format_map(self.placeholders) for field, key in errors.items()}

    @property
    def text(self):
        """The description of a page, or the words with which the flow ended."""
        steps = self._texts["step"]
        text = (
            steps[self.step]["description"]
            if self.step in steps
            else self._texts["abort"][self.step]
        )
        return html.unescape(text.format_map(self.placeholders))

    @property
    def values(self):
        """What the form is filled with."""
        return _suggested(self.result["data_schema"])

    def choices(self, field):
        options = self.result["data_schema"].schema[field].config["options"]
        return [option if isinstance(option, str) else option["label"] for option in options]

    async def submit(self, **values):
        self._show(await self._manager.async_configure(self.result["flow_id"], values))

    async def choose(self, option):
        await self.submit(next_step_id=option)

    async def refresh(self):
        """Wait out a step that shows progress."""
        while self.result["type"] is FlowResultType.SHOW_PROGRESS:
            await self._manager.hass.async_block_till_done(wait_background_tasks=True)
            self._show(await self._manager.async_configure(self.result["flow_id"]))

    def _show(self, result):
        self.result = result
        match result["type"]:
            case FlowResultType.ABORT:
                texts = self._texts["abort"][result["reason"]]
            case FlowResultType.SHOW_PROGRESS:
                texts = self._texts["progress"][result["progress_action"]]
            case FlowResultType.MENU:
                texts = self._texts["step"][result["step_id"]]
                assert set(result["menu_options"]) <= texts["menu_options"].keys()
                assert not placeholders(texts["title"]), "the pages do not fill in a menu's title"
            case FlowResultType.FORM:
                texts = self._texts["step"][result["step_id"]]
                _check_labels(result["data_schema"], texts)
            case _:
                texts = ""
        assert placeholders(texts) <= self.placeholders.keys()


def _check_labels(schema, texts):
    for key, selector in schema.schema.items() if schema else ():
        if isinstance(selector, section):
            _check_labels(selector.schema, texts["sections"][key])
            continue
        assert texts["data"][key]
        assert texts["data_description"][key]
        if name := selector.config.get("translation_key"):
            _check_options(selector.config["options"], TEXTS["selector"][name]["options"])


def _check_options(options, texts):
    """Every translation is offered. An option with none must bring its own label."""
    values = {each if isinstance(each, str) else each["value"] for each in options}
    labelled = {each["value"] for each in options if isinstance(each, dict) and each["label"]}
    assert values - labelled <= texts.keys() <= values


def _suggested(schema):
    values = {}
    for key, selector in schema.schema.items():
        if isinstance(selector, section):
            values[str(key)] = _suggested(selector.schema)
        elif key.description:
            values[str(key)] = key.description["suggested_value"]
    return values


async def open_options(hass, entry, option=None):
    manager = hass.config_entries.options
    dialog = Dialog(manager, TEXTS["options"], await manager.async_init(entry.entry_id))
    if option:
        await dialog.choose(option)
    return dialog
