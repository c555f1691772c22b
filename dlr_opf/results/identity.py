"""Whether two manifests are of the same run."""

from typing import Any

from dlr_opf.inputs.errors import listed

Manifest = dict[str, Any]


def is_resumable_by(earlier: Manifest, now: Manifest) -> bool:
    """Chunks from other inputs, settings or code are never mixed in."""
    return all(earlier.get(key) == now[key] for key in ("fingerprint", "packages", "code_sha256"))


def differences(earlier: Manifest, now: Manifest) -> str:
    if earlier["command"] != now["command"]:
        return f"its command was {earlier['command']}"
    before, after = _choices(earlier), _choices(now)
    changed = [
        key for key in before | after if before.get(key) != after.get(key) and (key in before or _is_input(key, now))
    ]
    return f"it differs in {listed(changed) or 'its settings'}"


def _choices(manifest: Manifest) -> dict[str, Any]:
    """An input counts by its content, and not by where it lies."""
    sections = manifest["settings"]
    settings = {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}
    digests: dict[str, list[str]] = {}
    for each in manifest["inputs"]:
        digests.setdefault(each["key"], []).append(each["sha256"])
    return settings | digests


def _is_input(key: str, manifest: Manifest) -> bool:
    return any(each["key"] == key for each in manifest["inputs"])
