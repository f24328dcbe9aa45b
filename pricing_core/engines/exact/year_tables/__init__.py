"""The exact engine on a year table, whose risk years are independent draws from a finite list.

Each trigger watches a running total: of write-downs if it starts afresh each risk year, and
otherwise of losses. The total at any time is that of the years gone by, plus what the current year
has added so far. The first has a law, found by convolution, and the second is listed in full.

    outcomes    every way in which one risk year can go, with its events by time step
    rules       what each of those events adds to the running total
    total_law   the law of the total of the years gone by
    payoffs     the loss profile, from that law and each year's outcomes
    pricer      runs through the years, on a grid that is refined until the bound meets its target
"""
