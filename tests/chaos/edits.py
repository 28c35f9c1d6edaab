"""Edits and removes devices amid their actions: the fan over MQTT, the others by a reload."""

import itertools

_ANSWER_WAIT = 20.0


class Edits:
    """Renames, removes and restores devices, and repeats what an outage has swallowed."""

    def __init__(self, run):
        self._run = run
        self._numbers = itertools.count()
        self._devices = run.plant.devices()
        self._fan = self._devices.pop("fan")
        self._removed = set()
        self._unsure = True

    def file_devices(self):
        return {name: keys for name, keys in self._devices.items() if name not in self._removed}

    def rename(self, name):
        label = f"{name} {next(self._numbers)}"
        if name == "fan":
            self._run.users.request("bridge", "update_device", device="fan", name=label)
        else:
            self._devices[name]["name"] = label
            self._reload()

    def remove(self, name):
        self._removed.add(name)
        if name == "fan":
            self._run.users.request("bridge", "remove_device", device="fan")
        else:
            self._reload()

    def put_back(self, name):
        self._removed.discard(name)
        self._unsure = True
        if name == "fan":
            self._run.users.request("bridge", "add_device", device="fan", **self._fan)
        else:
            self._reload()

    def restore(self):
        """An outage may have swallowed any of the requests."""
        if self._unsure and self._run.checker.is_online("bridge"):
            mqtt, self._unsure = self._run.mqtt, False
            reloaded = mqtt.request("bridge", "reload", timeout=_ANSWER_WAIT)
            added = mqtt.request("bridge", "add_device", device="fan", **self._fan)
            if not reloaded["ok"] or not (added["ok"] or "already" in added["error"]["message"]):
                self._run.report("no recovery", f"{reloaded}, {added}")

    def _reload(self):
        bridge, self._unsure = self._run.bridge, True
        bridge.config["devices"] = self.file_devices()
        bridge.write_config()
        self._run.users.request("bridge", "reload")
