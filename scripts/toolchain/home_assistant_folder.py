"""The configuration folder of a Home Assistant that is onboarded and knows its broker."""

import base64
import hmac
import json
import secrets
import shutil
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from . import home_assistant
from .environments import CHECKOUT
from .shell import run

COMPONENT = CHECKOUT / "custom_components/lab2mqtt"
USERNAME = "lab"
PASSWORD = "lab"
TOKEN_LIFETIME = 365 * 24 * 3600
HASH_PASSWORD = (
    "import bcrypt, sys; print(bcrypt.hashpw(sys.argv[1].encode(), bcrypt.gensalt(4)).decode())"
)


def create(
    folder: Path,
    *,
    port: int,
    mqtt: Mapping[str, object],
    configuration: Mapping[str, object],
    components: Sequence[Path] = (),
    bridges: Sequence[str] = (),
) -> str:
    """Write the folder, and return an access token of its owner.

    `mqtt` is the data of the MQTT integration's entry; `configuration` adds to configuration.yaml.
    `bridges` are the ids for which the lab2mqtt component is already set up.
    """
    (folder / ".storage").mkdir(parents=True)
    sections = {"config": None, "conversation": None, "diagnostics": None, **configuration}
    lines = [f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in sections.items()]
    lines.append("automation ui: !include automations.yaml\n")
    (folder / "configuration.yaml").write_text("\n".join(lines), encoding="utf-8")
    (folder / "automations.yaml").write_text("[]\n")
    for component in components:
        link = folder / "custom_components" / component.resolve().name
        link.parent.mkdir(exist_ok=True)
        link.symlink_to(component.resolve())
    shutil.copytree(CHECKOUT / "blueprints", folder / "blueprints")

    store(folder, "http", {"server_host": ["127.0.0.1"], "server_port": port})
    steps = ["user", "core_config", "analytics", "integration"]
    store(folder, "onboarding", {"done": steps}, version=4)
    entries = [
        _entry("mqtt", data={"protocol": "5", **mqtt}, version=2),
        # These two would otherwise set themselves up, and contact their servers.
        _entry("analytics", data={}, version=1, disabled_by="user"),
        _entry("marketplace", data={}, version=1, disabled_by="user"),
    ]
    for bridge in bridges:
        names = dict.fromkeys(["entry_id", "title", "unique_id"], bridge)
        entries.append(_entry("lab2mqtt", data={"bridge": bridge}, version=1, **names))
    store(folder, "core.config_entries", {"entries": entries})
    return _create_owner(folder)


def command(folder: Path) -> list[str]:
    """The command that runs this folder's instance, on loopback only."""
    launcher = Path(__file__).with_name("offline.py")
    python = home_assistant.python()
    return [str(python), "-P", str(launcher), "-c", str(folder), "--skip-pip", "--log-no-color"]


def _entry(domain: str, **fields: object) -> dict[str, object]:
    return {"entry_id": domain, "domain": domain, "title": domain, "source": "user", **fields}


def store(folder: Path, key: str, data: object, version: int = 1) -> None:
    content = {"version": version, "key": key, "data": data}
    (folder / ".storage" / key).write_text(json.dumps(content))


def _create_owner(folder: Path) -> str:
    # Written directly: going through Home Assistant's own classes would double the start-up time.
    hashed = run(home_assistant.python(), "-c", HASH_PASSWORD, PASSWORD)
    login = {"username": USERNAME, "password": base64.b64encode(hashed.encode()).decode()}
    store(folder, "auth_provider.homeassistant", {"users": [login]})

    key = secrets.token_hex(64)
    user = {
        "id": "owner",
        "name": "Lab",
        "group_ids": ["system-admin"],
        "is_owner": True,
        "is_active": True,
        "system_generated": False,
    }
    credential = {
        "id": "login",
        "user_id": "owner",
        "auth_provider_type": "homeassistant",
        "auth_provider_id": None,
        "data": {"username": USERNAME},
    }
    refresh_token = {
        "id": "scripts",
        "user_id": "owner",
        "client_id": None,
        "client_name": "Scripts",
        "token_type": "long_lived_access_token",
        "created_at": datetime.now(UTC).isoformat(),
        "access_token_expiration": TOKEN_LIFETIME,
        "token": secrets.token_hex(64),
        "jwt_key": key,
    }
    auth = {
        "users": [user],
        "groups": [{"id": "system-admin", "name": "Administrators"}],
        "credentials": [credential],
        "refresh_tokens": [refresh_token],
    }
    store(folder, "auth", auth)
    now = int(time.time())
    return _web_token({"iss": refresh_token["id"], "iat": now, "exp": now + TOKEN_LIFETIME}, key)


def _web_token(claims: Mapping[str, object], key: str) -> str:
    def encode(data: bytes) -> bytes:
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    parts = [{"alg": "HS256", "typ": "JWT"}, claims]
    signed = b".".join(encode(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encode(hmac.digest(key.encode(), signed, "sha256"))).decode()
