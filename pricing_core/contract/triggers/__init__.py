"""The triggers, one to a module, and the list of them."""

import pkgutil
from typing import Any

from pricing_core.contract.trigger import Trigger

# For each `type` of trigger in a request: its module in this package, and its class.
_TRIGGERS = {
    "steps": "steps:Steps",
    "layer": "layer:Layer",
    "event_tiers": "event_tiers:EventTiers",
    "multi_indicator": "multi_indicator:MultiIndicator",
    "zones": "zones:Zones",
}
_CLASSES: dict[str, type[Trigger]] = {
    name: pkgutil.resolve_name(f"{__name__}.{place}") for name, place in _TRIGGERS.items()
}


def resolve_trigger(schema: Any) -> Trigger:
    """The rule that a request's `bond.trigger` states."""
    return _CLASSES[schema.type].from_schema(schema)
