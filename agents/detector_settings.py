"""Checks what a configuration says of detectors. Only the catalog knows which there are."""

from pvsentry.schemas.commands import PluginId
from pvsentry.schemas.config import Config, validated
from pvsentry.schemas.errors import InputError


def check_detectors(config: Config, plugins: tuple[PluginId, ...] = ()) -> Config:
    """The configuration, with these plug-ins."""
    config = config.model_copy(update={"plugins": plugins})
    for settings in (config.settings, *config.units.values()):
        heard = () if settings.incidents.detectors == "all" else settings.incidents.detectors
        if not (heard or settings.detectors):
            continue
        from pvsentry.agents.catalog import detectors_with  # It loads the compiler, so only now.

        known = {detector.name: detector for detector in detectors_with(config.plugins)}
        for key, names in (("incidents.detectors", heard), ("detectors", settings.detectors)):
            for name in names:
                if name not in known:
                    raise InputError(
                        f"{key}: {name!r} is no detector; choose from {', '.join(known)}, or give "
                        "its --plugin."
                    )
        for name, given in settings.detectors.items():
            if given and not known[name].Settings.model_fields:
                raise InputError(f"{name} has no settings under [detectors.{name}].")
            validated(known[name].Settings, given, f"[detectors.{name}]")
    return config
