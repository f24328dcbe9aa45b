"""The exact engine on a year table, whose risk years are independent draws from a finite list.

Each trigger watches a running total: of write-downs if it starts afresh each risk year, and
otherwise of losses. The total at any time is that of the years gone by, plus what the current year
has added so far. The first has a law, found by convolution, and the second is listed in full.

    rules          what each event adds to the running total
    layer_amounts  the same under a layer, with its covers and event terms
    rises          what the payoffs need to know of how that total rises through a risk year
    dated          those rises, from the events of a table with dates
    undated        the same without dates, from every set of events that can have happened so far
    risk_years     the rises of each of a bond's risk years, by one method or the other
    free_events    the cases in which a risk year can start, if `from_event` counts over the term
    total_law      the law of the total of the years gone by
    open_period    that law, when a coupon period runs on from one risk year into the next
    payoffs        the loss profile, from that law and each year's rises
    midpoint       the loss profile between those from totals that are too low and too high
    cost           the rough time that all this will take
    pricer         refines the calculation until the bound meets its target

These arrange the events of a table without dates:

    like_years     sorts the table's years by their numbers of events, and by how order matters
    event_orders   lists the orders of a year's events, as far as they matter
    any_order      bounds the sum of some events, whatever their order
    grouping       takes events of similar size together, when their sets are too many
    stages         the sets of one group of events
"""
