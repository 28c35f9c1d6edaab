"""`lab2mqtt purge`."""

from click.testing import CliRunner

from lab2mqtt.cli.main import main


def test_it_asks_first_and_refuses_a_running_bridge(start_bridge, mqtt, machine):
    def purge(*options, answer=None):
        arguments = ["purge", "lab", "-c", str(bridge.config_path), *options]
        return CliRunner().invoke(main, arguments, answer)

    bridge = start_bridge({})
    mqtt.wait_online()
    running = purge("--yes")
    assert (running.exit_code, "running" in running.stderr) == (1, True)
    bridge.stop()
    assert purge(answer="n\n").exit_code == 1
    assert purge(answer="y\n").stdout.startswith("Cleared")
    assert "holds nothing" in purge().stdout
