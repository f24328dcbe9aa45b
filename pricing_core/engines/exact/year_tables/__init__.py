"""The exact engine on a year table, whose risk years are independent draws from a finite list.

Each trigger watches a running total: of write-downs if it starts afresh each risk year, and
otherwise of losses. The total at any time is that of the years gone by, plus what the current year
has added so far. The first has a law, found by convolution, and the second is listed in full.

    rules        what each event adds to the running total
    rises        what the payoffs need to know of how that total rises through a risk year
    dated        those rises, from the events of a table with dates
    undated      the same without dates, from every set of events that can have happened so far
    grouping     which of a year's undated events are taken together, when the sets are too many
    risk_years   the rises of each of a bond's risk years, by one method or the other
    free_events  the cases in which a risk year can start, if `from_event` counts over the term
    total_law    the law of the total of the years gone by
    open_period  that law, when a coupon period runs on from one risk year into the next
    payoffs      the loss profile, from that law and each year's rises
    midpoint     the loss profile between those from totals that are too low and too high
    cost         the rough time that all this will take
    pricer       refines the groups and the grid until the bound meets its target
"""
