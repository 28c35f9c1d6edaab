"""Translations and icons are complete."""

import json
import re

import yaml
from PIL import Image

from tests.component.dialog import COMPONENT, TEXTS, placeholders


def flat(texts, path=()):
    if isinstance(texts, str):
        return {path: texts}
    return {key: text for name in texts for key, text in flat(texts[name], (*path, name)).items()}


def read(name):
    return json.loads((COMPONENT / name).read_text(encoding="utf-8"))


def test_italian_has_every_text_with_the_same_placeholders():
    english, italian = flat(TEXTS), flat(read("translations/it.json"))
    assert italian.keys() == english.keys()
    for key, text in english.items():
        assert placeholders(italian[key]) == placeholders(text), key
        # The pages read these as ICU messages, where ' quotes and < opens a tag.
        assert not re.search("['<]", text + italian[key]), key


def test_every_service_and_field_has_its_texts_and_icon():
    services = yaml.safe_load((COMPONENT / "services.yaml").read_text())
    icons = read("icons.json")["services"]
    assert services.keys() == TEXTS["services"].keys() == icons.keys()
    for name, service in services.items():
        fields = service["fields"]
        sections = {key: fields[key]["fields"] for key in fields if "fields" in fields[key]}
        texts = TEXTS["services"][name]
        assert texts["fields"].keys() == set(fields).union(*sections.values()) - sections.keys()
        assert texts.get("sections", {}).keys() == sections.keys()


def test_the_brand_icons_have_the_sizes_that_home_assistant_asks_for():
    for name, size in {"icon.png": 256, "icon@2x.png": 512}.items():
        with Image.open(COMPONENT / "brand" / name) as icon:
            assert icon.size == (size, size)


def test_a_dialog_words_an_error_as_an_action_does():
    for texts in (TEXTS, read("translations/it.json")):
        for place in ("error", "abort"):
            own = texts["options"][place]
            for key in own.keys() & texts["exceptions"].keys() - {"failed"}:
                assert own[key] == texts["exceptions"][key]["message"]
