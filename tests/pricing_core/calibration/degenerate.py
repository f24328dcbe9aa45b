"""Random requests for every fit, on data chosen to be awkward."""

import numpy as np

from tests.pricing_core.calibration.fitting import period, values

FAMILIES = ["lognormal", "exponential", "gamma", "weibull", "gev", "gpd", "burr"]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def some(rng, options, most=3):
    return rng.choice(options, rng.integers(1, min(most, len(options)) + 1), replace=False).tolist()


def awkward(rng, size):
    plain = rng.lognormal(size=size)
    shape = pick(
        rng,
        plain,
        plain,
        plain**12,
        1 + 1e-8 * plain,
        1e6 + plain,
        np.ceil(plain),
        np.arange(1.0, size + 1),
        rng.uniform(size=size) ** 0.1,
        np.where(rng.random(size) < 0.8, 1.0, plain),
        np.where(rng.random(size) < 0.5, 1e-15, 1e15) * plain,
        np.append(plain[1:], 1e20),
        np.maximum(plain - 1, 0),
        plain - 2,
        2.0 ** -np.arange(size).clip(max=90),
    )
    return shape * pick(rng, 1, 1, 1, 1e-25, 1e25, 1e9)


def severity_options(rng, data):
    options = {"families": some(rng, [*FAMILIES, "spliced", "spliced", "empirical"])}
    if rng.random() < 0.5:
        options["threshold"] = float(pick(rng, 0, -1, data.min(), np.median(data), data.min() / 2))
    if "spliced" in options["families"] and rng.random() < 0.7:
        options |= {"splice_at": np.quantile(data, 0.75), "bodies": some(rng, [*FAMILIES, "beta"])}
    return options


def frequency_options(rng):
    families = some(rng, ["poisson", "poisson", "negative_binomial", "cyclic", "arma"], 2)
    order = {"ar": int(rng.integers(3)), "ma": int(rng.integers(2))} if "arma" in families else None
    seasonality = pick(rng, "auto", "auto", "monthly", "none")
    return {"families": families, "arma_order": order, "seasonality": seasonality}


def awkward_dates(rng, size):
    offsets = pick(
        rng,
        rng.integers(0, 7300, size),
        rng.integers(0, 7300, size),
        rng.integers(0, 20, size) * 365,
        rng.integers(0, 3, size),
        np.arange(size) * (7300 // size),
    )
    return (np.datetime64("2000-01-01") + offsets).astype(str).tolist()


def record(rng):
    part = {"start": "2000-01-01", "end": pick(rng, "2000-01-01", "2000-01-03", "2012-01-01")}
    whole = {"period": period(2000, 20)}
    return pick(rng, whole, whole, {"period": part}, {"observed_years": pick(rng, 1e-3, 25, 1e8)})


def fields_for(kind, rng):
    size = pick(rng, 1, 5, 6, 12, 31, 50, 120, 120)
    data = awkward(rng, size)
    other = awkward(rng, size)
    dates = awkward_dates(rng, size)
    other = pick(rng, other, other, data, -data)
    if kind == "severity":
        levels = {"confidence_levels": [1e-300, 0.5, 1 - 1e-16], "return_periods": [1e-9, 1, 1e9]}
        return {"data": values(data), **severity_options(rng, data), **pick(rng, {}, levels)}
    if kind == "point_process":
        threshold = pick(rng, np.median(data), -1e50, 0.0)
        return {
            "data": values(data),
            "threshold": threshold,
            "observed_years": pick(rng, 1e-3, 9, 1e8),
        }
    if kind == "frequency":
        counts = np.round(np.abs(data) / (np.abs(data).max() or 1) * pick(rng, 1, 9, 1e6))
        source = pick(rng, {"counts": values(counts)}, {"dates": {"values": dates}, **record(rng)})
        return source | frequency_options(rng)
    events = {"data": values(data), "dates": dates, "severity": severity_options(rng, data)}
    events["inflation"] = pick(rng, None, None, {"to_year": 2400, "rate": pick(rng, -1, 0.02, 1)})
    if kind == "compound":
        totals = {"method": "reported_totals", "totals": values(awkward(rng, 20))}
        diffusion = pick(rng, None, None, {"method": "excess_variance"}, totals)
        return events | record(rng) | {"frequency": frequency_options(rng), "diffusion": diffusion}
    if kind == "semi_markov":
        labelled = {
            "states": rng.choice(list(pick(rng, "a", "ab", "aaaabc")), size).tolist(),
            "waiting_families": some(rng, FAMILIES[:4]),
            "absorbing_states": pick(rng, None, None, ["b"]),
        }
        until = {"observed_until": pick(rng, None, "2020-01-01", "2400-01-01")}
        return events | until | pick(rng, labelled, {"hidden_states": 2})
    if kind == "multi_indicator":
        series = [data, other, awkward(rng, size)][: pick(rng, 2, 3)]
        indicators = [
            {"name": f"x{index}", "data": values(row), "splice_at": pick(rng, None, np.median(row))}
            for index, row in enumerate(series)
        ]
        return {"indicators": indicators, "observed_years": 20}
    if kind == "tail_dependence":
        return {
            "trigger": values(data),
            "loss": values(other),
            "quantile": pick(rng, 1e-9, 0.5, 0.9),
        }
    data, other = (
        row / (np.abs(row).max() or 1) * pick(rng, 0.999, 0.05, 1e-9) for row in (data, other)
    )
    if kind == "rates":
        model = pick(rng, "vasicek", "cir", "vasicek_pair")
        return {
            "model": model,
            "data": values(pick(rng, data, np.sort(data))),
            "index_data": values(other) if model == "vasicek_pair" else None,
            "observations_per_year": pick(rng, 0.1, 12, 12, 1e6),
        }
    return {
        "spread": values(np.abs(data).clip(1e-11)),
        "expected_loss": values(
            np.abs(other).clip(1e-6) * pick(rng, 1, 1e-5, rng.uniform(0.1, 1, size))
        ),
        "attachment_probability": values(np.abs(other).clip(1e-6)),
    }
