"""The entry point of every fit: a calibration request becomes a plan that can be run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from models.calibration import CalibrationRequest, CalibrationResult
from pricing_core.calibration.compound import prepare_compound
from pricing_core.calibration.frequency import prepare_frequency
from pricing_core.calibration.inputs import FitInputs
from pricing_core.calibration.multi_indicator import prepare_multi_indicator
from pricing_core.calibration.point_process import prepare_point_process
from pricing_core.calibration.ranking import PreparedFit
from pricing_core.calibration.rates import prepare_rates
from pricing_core.calibration.semi_markov import prepare_semi_markov
from pricing_core.calibration.severity import prepare_severity
from pricing_core.calibration.spreads import prepare_spread
from pricing_core.calibration.tail_dependence import prepare_tail_dependence
from pricing_core.common.errors import within
from pricing_core.common.plan import Checkpoint, Plan, SingleStep
from pricing_core.common.resources import Resources

_FITS: dict[str, Callable[[Any, FitInputs], PreparedFit]] = {
    "severity": prepare_severity,
    "point_process": prepare_point_process,
    "frequency": prepare_frequency,
    "compound": prepare_compound,
    "semi_markov": prepare_semi_markov,
    "multi_indicator": prepare_multi_indicator,
    "tail_dependence": prepare_tail_dependence,
    "rates": prepare_rates,
    "spread": prepare_spread,
}


def plan_calibration(request: CalibrationRequest, resources: Resources) -> Plan[CalibrationResult]:
    """Read and check the data now, and leave the fitting to the plan."""
    inputs = FitInputs(resources)
    # A search for a maximum overflows on its way; results are checked for being finite instead.
    with within("/fit"), np.errstate(all="ignore"):
        work = _FITS[request.fit.type](request.fit, inputs)

    def compute(checkpoint: Checkpoint) -> CalibrationResult:
        with within("/fit"), np.errstate(all="ignore"):
            result = work.compute(checkpoint)
        return result.model_copy(update={"warnings": inputs.warnings + result.warnings})

    return SingleStep(CalibrationResult, compute, work.seconds)
