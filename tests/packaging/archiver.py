"""Archives an app's data folder as the Supervisor does. It runs on Home Assistant's Python.

Arguments: the folder, the archive, and the patterns of `backup_exclude`. It prints each file's name
and waits for a line of input at two moments: once the file is listed, and once its size is taken.
"""

import sys
from pathlib import Path

from securetar import SecureTarArchive, atomic_contents_add

folder, archive, *patterns = sys.argv[1:]


def pause(moment, path):
    print(moment, path.name, flush=True)
    sys.stdin.readline()


def is_excluded(name):
    path = Path(folder, name.relative_to("data"))
    pause("listed", path)
    return any(path.match(each) for each in patterns)


def pause_before_reading(event, arguments):
    if event == "open" and str(arguments[0]).startswith(f"{folder}/"):
        pause("measured", Path(arguments[0]))


sys.addaudithook(pause_before_reading)
with SecureTarArchive(Path(archive), "w") as backup, backup.create_tar("app.tar.gz") as tar:
    atomic_contents_add(tar, Path(folder), is_excluded, arcname="data")
