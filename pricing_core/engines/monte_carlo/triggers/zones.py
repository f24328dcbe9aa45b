"""The kernel of the `zones` trigger, whose events' losses are already their write-downs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from models.triggers import LayerTrigger
from pricing_core.contract.terms import Contract
from pricing_core.contract.triggers.layer import Layer
from pricing_core.engines.monte_carlo.triggers.layer import LayerKernel
from pricing_core.events.timeline import Timeline

_WHOLE_FACE_VALUE = Layer.from_schema(
    LayerTrigger(type="layer", basis="occurrence", attachment=0, exhaustion=1)
)


class ZonesKernel(LayerKernel):
    """Sets each write-down against an occurrence layer from 0 to 1, which leaves it as it is."""

    def __init__(self, shared: Any, contracts: Sequence[Contract], timeline: Timeline) -> None:
        super().__init__(shared, list(map(_as_layer, contracts)), timeline)

    @staticmethod
    def shared_terms(contract: Contract) -> Any:
        return LayerKernel.shared_terms(_as_layer(contract))


def _as_layer(contract: Contract) -> Contract:
    return replace(contract, trigger=_WHOLE_FACE_VALUE)
