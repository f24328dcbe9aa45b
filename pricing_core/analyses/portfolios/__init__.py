"""A portfolio of bonds over one year: its loss, each holding's part in it, and its best allocation.

`holdings` resolves each bond, and `risks` puts together the events that its holdings share.
`year_losses` runs the one through the other, and keeps only the losses that occur. `measures`,
`worst_years` and `optimiser` work from those, and `planning` makes a job of it all.
"""
