"""Starts `run` and `app` under the watcher, so that even a start that fails sends the owed offs."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from lab2mqtt.config.model import Config
from lab2mqtt.mqtt.connection.options import MqttOptions
from lab2mqtt.watcher_link import WatcherLink, start_watcher

from . import owed_offs
from .common import reporting_errors

Salvage = Callable[[Path], Config]
"""Reads what it can from a file that may have errors: at least an id and a data folder."""


class WatchedRun:
    """Keeps the watcher informed of the configuration with which the bridge runs."""

    def __init__(self, link: WatcherLink) -> None:
        self.link = link
        self.config: Config | None = None

    def begin(self, config: Config) -> None:
        self.link.take_over(config.data_dir, config.id)
        self._keep(config)

    def begin_failed(self, salvaged: Config) -> None:
        """If no bridge has used this data folder and id, nothing is owed and nothing is created."""
        if any(salvaged.data_dir.glob(f"{salvaged.id}.*")):
            self.begin(salvaged)

    def reloaded(self, config: Config) -> Config:
        if self.config and (config.id, config.data_dir) == (self.config.id, self.config.data_dir):
            self._keep(replace(config, mqtt=self.config.mqtt))
        return config

    def found_broker(self, mqtt: MqttOptions) -> MqttOptions:
        if self.config and mqtt != self.config.mqtt:
            self._keep(replace(self.config, mqtt=mqtt))
        return mqtt

    def _keep(self, config: Config) -> None:
        self.config = config
        self.link.keep(owed_offs.encode(config))


class WatchedCommand(click.Command):
    """A command that runs in a child of the watcher. Its context's `obj` is a WatchedRun."""

    def __init__(self, *args: Any, salvage: Salvage, **options: Any) -> None:
        super().__init__(*args, **options)
        self._salvage = salvage

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, list(args))
        except click.UsageError:
            if file := self._file_among(args):
                run = self._start(ctx)
                try:
                    run.begin_failed(self._salvage(file))
                finally:
                    run.link.close()
            raise

    def invoke(self, ctx: click.Context) -> Any:
        run = self._start(ctx)
        try:
            return super().invoke(ctx)
        except BaseException:
            if not run.config:
                run.begin_failed(self._salvage(ctx.params["file"]))
            raise
        finally:
            run.link.close()

    def _start(self, ctx: click.Context) -> WatchedRun:
        with reporting_errors():
            ctx.obj = run = WatchedRun(start_watcher(owed_offs.COMMAND))
        return run

    def _file_among(self, args: list[str]) -> Path | None:
        """Find FILE in a faulty command line, where an unknown option may stand in its place."""
        for given in (args, []):  # without arguments, FILE has its default
            ctx = self.make_context(
                self.name, list(given), resilient_parsing=True, ignore_unknown_options=True
            )
            for each in (ctx.params.get("file"), *ctx.args):
                if isinstance(each, str | Path) and Path(each).is_file():
                    return Path(each)
        return None
