"""Settings as they go into the digests that records and campaigns store."""

from typing import Any

from hil.scenario.settings import Settings

# What format 1 lacked. In a digest that is stored, such a key counts only where it is set.
_LATER_KEYS: dict[str, Any] = {
    "run": {"error_control": True},
    "plant": {"setpoints": {}, "model": None, "constants": {}},
    "estimator": {"watch_sensors": True, "offset_time_s": None, "relearn": True},
    "controller": {"offset_free": [], "slew": {}, "expansion": None}
    | {"horizon_s": 0.0, "horizon_step_s": None, "limits": {}, "confidence": 0.5},
    "campaign": {"regret": True},
    "sensor": {"rate_hz": None, "delay_s": 0.0},
}


def flown_by(settings: Settings, *sections: str) -> dict[str, Any]:
    table = settings.model_dump(include=set(sections))
    sensors = [("sensor", keys) for keys in table.get("plant", {}).get("sensors", {}).values()]
    for section, keys in (*table.items(), *sensors):
        for key, default in _LATER_KEYS.get(section, {}).items():
            if keys[key] == default:
                del keys[key]
    return {section: keys for section, keys in table.items() if keys != []}
