"""Changes audit bundles as a forger would."""

import hashlib
import json
import zipfile


def changed(bundle, folder, name, change, resealed=True):
    """A copy with one part changed, and the manifest's checksum made to fit."""
    with zipfile.ZipFile(bundle) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    parts[name] = change(parts[name])
    if resealed:
        manifest = json.loads(parts["manifest.json"])
        manifest["sha256"][name] = hashlib.sha256(parts[name]).hexdigest()
        parts["manifest.json"] = json.dumps(manifest).encode()
    with zipfile.ZipFile(folder / "changed.zip", "w") as archive:
        for part, data in parts.items():
            archive.writestr(part, data)
    return folder / "changed.zip"
