"""What `lab2mqtt check` points out about a valid file."""

from dataclasses import replace

from click.testing import CliRunner

from lab2mqtt.cli.main import main
from lab2mqtt.devices.registry import PROFILES


def test_each_devices_advice_is_shown(tmp_path, monkeypatch):
    def advise(device):
        return ["move it"] * (device.address == 3)

    monkeypatch.setitem(PROFILES, "idp_pwm1", replace(PROFILES["idp_pwm1"], advise=advise))
    (file := tmp_path / "lab.yaml").write_text(
        "devices:\n"
        "  lamp: {type: idp_pwm1, port: /dev/x, address: 2}\n"
        "  fan: {type: idp_pwm1, port: /dev/x, address: 3}\n"
    )
    result = CliRunner().invoke(main, ["check", str(file)])
    assert result.exit_code == 0
    assert [each for each in result.stdout.splitlines() if "Note" in each] == ["Note: fan: move it"]
