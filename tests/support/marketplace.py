"""Run by Home Assistant's Python: what its Marketplace makes of the files on standard input."""

import json
import sys
from pathlib import Path
from unittest.mock import MagicMock

from aiogithubapi.models.git_tree import GitHubGitTreeEntryModel
from homeassistant.components.marketplace.repositories import REPOSITORY_CLASSES
from homeassistant.components.marketplace.repositories.base import RepositoryManifest
from homeassistant.components.marketplace.repositories.integration import _check_loadable_manifest


def main():
    files = sys.stdin.read().splitlines()
    folders = {str(parent) for file in files for parent in Path(file).parents[:-1]}
    kinds = dict.fromkeys(files, "blob") | dict.fromkeys(folders, "tree")
    declared = RepositoryManifest.from_dict(json.loads(Path("hacs.json").read_text()))
    found = {}
    for category, kind in REPOSITORY_CLASSES.items():
        repository = kind(MagicMock(), "OWNER/lab2mqtt")
        repository.repository_manifest = declared
        repository.treefiles = sorted(kinds)
        repository.tree = [
            GitHubGitTreeEntryModel({"path": path, "type": kinds[path]}) for path in sorted(kinds)
        ]
        if repository.try_resolve_content():
            found[category] = repository.content.path.remote
    _check_loadable_manifest(Path(found["integration"]), "lab2mqtt")
    print(json.dumps({"content": found, "understood": declared.manifest}))


if __name__ == "__main__":
    main()
