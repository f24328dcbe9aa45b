"""Random towers, resets and past events, and a price for them that shares no code with catbond."""

import math
from collections import Counter
from itertools import groupby

PERILS = ("wind", "quake", "fire")
RATE = 0.04


def random_deal(rng):
    """A quarterly bond of one to three years, and its valuation. Amounts are multiples of 5."""

    def amount(low, high):
        return 5 * int(rng.integers(low // 5, high // 5 + 1))

    def some(**fields):
        return {name: value for name, value in fields.items() if rng.random() < 0.5}

    def cover():
        return some(
            attachment=amount(0, 80),
            limit=amount(10, 60),
            share=float(rng.choice([0.25, 0.5, 1])),
            annual_limit=amount(10, 80),
            perils=rng.choice(PERILS, 2, replace=False).tolist(),
            priority=int(rng.integers(1, 4)),
        ) | ({"limit": 30} if rng.random() < 0.6 else {"share": 0.25})

    def event_terms():
        return some(
            franchise=amount(0, 40), event_deductible=amount(0, 20), event_cap=amount(60, 200)
        )

    def levels():
        attachment = amount(20, 150 if aggregate else 80)
        return {"attachment": attachment, "exhaustion": attachment + amount(0, 250)}

    aggregate = rng.random() < 0.5
    term = int(rng.integers(1, 4))
    trigger = {
        "type": "layer",
        "basis": "aggregate" if aggregate else "occurrence",
        "reset": "annual" if rng.random() < 0.75 else "term",
        "from_event": 1 if aggregate else int(rng.choice([1, 1, 2])),
        "inuring": [cover() for _ in range(rng.integers(4))],
        "perils": [{"name": name} | event_terms() for name in PERILS if rng.random() < 0.3],
        **levels(),
        **event_terms(),
    }
    coupon = {"type": "fixed", "rate": 0.08, "per_year": 4}
    bond = {"face_value": 100, "term_years": term, "trigger": trigger, "coupon": coupon}
    if trigger["reset"] == "annual":
        bond["annual_resets"] = [
            {"year": year, **(levels() if rng.random() < 0.6 else {})}
            | some(coupon_rate=0.01 * amount(0, 15), loss_scale=float(rng.choice([0.5, 1.25])))
            for year in range(1, term + 1)
            if rng.random() < 0.6
        ]
    elapsed = float(rng.choice([0, rng.integers(term), rng.integers(term) + 0.6]))
    past = [
        {"elapsed_years": rng.uniform(0, elapsed), "loss": amount(20, 130), "peril": peril}
        for peril in rng.choice(PERILS, 3 if elapsed else 0).tolist()
    ]
    return bond, {"elapsed_years": elapsed, "events": past}


def terms_of_year(bond, year):
    terms = bond["trigger"] | {"coupon_rate": bond["coupon"]["rate"], "loss_scale": 1}
    for reset in bond.get("annual_resets", ()):
        if reset["year"] <= year + 1:
            terms |= reset
    return terms


def net_loss(trigger, loss, peril, used):
    def priority(pair):
        return pair[1].get("priority", 1)

    for _, covers in groupby(sorted(enumerate(trigger["inuring"]), key=priority), priority):
        seen = loss
        for number, cover in covers:
            if peril in cover.get("perils", PERILS):
                left = cover.get("annual_limit", math.inf) - used[number]
                taken = min(
                    max(seen - cover.get("attachment", 0), 0), cover.get("limit", math.inf), left
                )
                used[number] += taken
                loss = max(loss - cover.get("share", 1) * taken, 0)
    terms = trigger | next((own for own in trigger["perils"] if own["name"] == peril), {})
    if loss < terms.get("franchise", 0):
        return 0
    return min(max(loss - terms.get("event_deductible", 0), 0), terms.get("event_cap", math.inf))


def share_of_layer(terms, loss):
    low, high = terms["attachment"], terms["exhaustion"]
    return 1.0 if loss >= high else max(loss - low, 0) / (high - low or 1)


def write_downs(bond, events, elapsed):
    """The time, peril and amount of each, from events in order: (time, loss, peril)."""
    principal = 1.0
    total = entered = 0
    for year, own in groupby(events, lambda event: int(event[0])):
        terms = terms_of_year(bond, year)
        used = Counter()
        if terms["reset"] == "annual":
            total = entered = 0
        for time, subject, peril in own:
            scale = terms["loss_scale"] if time > elapsed else 1
            loss = net_loss(bond["trigger"], subject * scale, peril, used)
            if terms["basis"] == "aggregate":
                amount = share_of_layer(terms, total + loss) - share_of_layer(terms, total)
                total += loss
            else:
                entered += share_of_layer(terms, loss) > 0
                amount = share_of_layer(terms, loss) * (entered >= terms["from_event"])
            if amount and principal:
                amount = principal if amount > principal - 1e-9 else amount
                principal -= amount
                yield time, peril, amount


def outcome(bond, valuation, events):
    """One path's figures by name, given the events of the whole term that the model drew."""
    elapsed = valuation["elapsed_years"]
    past = sorted(
        (each["elapsed_years"], each["loss"], each["peril"]) for each in valuation["events"]
    )
    future = sorted((event for event in events if event[0] > elapsed), key=lambda event: event[0])
    lost = list(write_downs(bond, past + future, elapsed))

    def principal(at):
        return round(1 - sum(amount for time, _, amount in lost if time <= at), 12)

    found = Counter(outstanding=principal(elapsed))
    if not found["outstanding"]:
        return found
    term = bond["term_years"]
    end_of_life = term if principal(term) else lost[-1][0]
    found["price"] = 100 * principal(term) * math.exp(-RATE * (term - elapsed))
    for quarter in range(int(4 * elapsed), math.ceil(4 * end_of_life)):
        start = quarter / 4
        end = min(start + 0.25, end_of_life)
        rate = terms_of_year(bond, int(start))["coupon_rate"]
        found["price"] += (
            100 * principal(start) * rate * (end - start) * math.exp(-RATE * (end - elapsed))
        )
    for time, peril, amount in lost:
        if time > elapsed:
            for name in ("term", peril, f"loss {int(time) + 1}"):
                found[name] += amount / found["outstanding"]
            found[f"chance {int(time) + 1}"] = 1
    return found
