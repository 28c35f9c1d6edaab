"""Makes automations from the blueprints, and reads what they send.

A `site` has a Home Assistant as `home`, and its broker's observer as `mqtt`.
"""

from contextlib import contextmanager

from tests.support.waiting import wait_until


def automate(home, name, **inputs):
    return home.add_automation(
        {"use_blueprint": {"path": f"lab2mqtt/{name}.yaml", "input": inputs}}
    )


@contextmanager
def trying(site, name, **inputs):
    """An automation for one test, which begins with none of Home Assistant's notifications."""
    site.home.call_service("persistent_notification.dismiss_all")
    entity = automate(site.home, name, **inputs)
    try:
        yield entity
    finally:
        key = site.home.state(entity)["attributes"]["id"]
        site.home.rest("DELETE", f"/api/config/automation/config/{key}")
        wait_until(lambda: not site.home.state(entity), "the automation to go", interval=0.1)


def show(site, entity, state, **attributes):
    site.home.rest("POST", f"/api/states/{entity}", {"state": state, "attributes": attributes})


def notices(site, title, count):
    """The messages with this title among Home Assistant's own notifications."""

    def shown():
        found = site.home.websocket("persistent_notification/get")
        return [each["message"] for each in found if each["title"] == title]

    wait_until(lambda: len(shown()) >= count, f"{count} notices", 60, seen=shown, interval=0.1)
    return shown()


def notifications(site, phone, count, since):
    def enough():
        return len(site.mqtt.payloads(f"phone/{phone}", since)) >= count

    wait_until(enough, f"{count} notifications", 60, seen=lambda: site.mqtt.messages("phone/#"))
    site.mqtt.sync()
    return site.mqtt.payloads(f"phone/{phone}", since)
