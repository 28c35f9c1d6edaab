"""Uses the component in a real Home Assistant: its dialogs in a browser, and its actions."""

import re

from playwright.sync_api import expect

from tests.support.browser import screenshot


def confirm_discovery(page):
    page.goto("/config/integrations/dashboard")
    card = page.locator("ha-config-flow-card", has_text="Bridge lab")
    expect(card).to_be_visible()
    screenshot(page, "discovered")
    card.get_by_role("button", name="Add").click()
    press(page, "Add", on="Add the bridge lab")
    close(page, "Finish", on="choose Configure")


def dialog(page):
    return page.locator("dialog-data-entry-flow")


def see(page, text):
    expect(dialog(page).get_by_text(text).first).to_be_visible()
    screenshot(page, re.sub(r"\W+", "-", text.lower()))


def press(page, button, *, on):
    see(page, on)
    dialog(page).get_by_role("button", name=button).last.click()


def close(page, button="Close", *, on):
    press(page, button, on=on)
    expect(dialog(page).get_by_text(on)).to_have_count(0)


def pick(page, text):
    dialog(page).get_by_text(text).filter(visible=True).first.click()


def field(page, label):
    return dialog(page).locator("ha-selector", has_text=label)


def call(site, service, device, **arguments):
    device_id = site.home.device(f"lab2mqtt-lab-{device}")["id"]
    return site.home.call_service(
        f"lab2mqtt.{service}", return_response=True, device_id=device_id, **arguments
    )


def issues(site):
    listed = site.home.websocket("repairs/list_issues")["issues"]
    return [issue["issue_id"] for issue in listed if issue["domain"] == "lab2mqtt"]
