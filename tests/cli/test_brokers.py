"""`status` and `set` on brokers that refuse something."""

import pytest

from tests.support.aedes import Aedes
from tests.support.bridge import BridgeProcess, run_cli
from tests.support.lab import Dimmer
from tests.support.rig import keys_for

LOGIN = {"username": "bridge", "password": "secret"}


def test_a_broker_that_hangs_up_on_discovery_still_takes_a_command(lab, tmp_path_factory):
    dimmer = Dimmer(level=255)
    devices = {"lamp": keys_for(dimmer, lab.line(dimmer).port)}
    with (
        Aedes(tmp_path_factory.mktemp("aedes"), fatal_filters="^homeassistant/device") as broker,
        BridgeProcess(tmp_path_factory.mktemp("bridge"), broker, devices) as bridge,
    ):
        bridge.wait_log("does its ACL allow")
        result = run_cli("set", "lamp", "off", cwd=bridge.folder)
    assert (result.stdout, dimmer.level) == ("lamp output: OFF\n", 0)


@pytest.mark.broker(users={"bridge": "secret"}, acl="user bridge\ntopic write #")
def test_a_bridge_that_the_acl_blocks_is_not_just_called_absent(start_bridge):
    bridge = start_bridge({}, mqtt=LOGIN)
    bridge.wait_log("Connected")
    result = run_cli("status", cwd=bridge.folder)
    assert result.returncode == 1
    assert "though one runs on this machine" in result.stderr
    assert "ACL allow reading and writing lab2mqtt/lab/#" in result.stderr
