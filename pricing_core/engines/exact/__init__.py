"""The exact engine: prices from Fourier transforms, with a bound on their error.

`planning` is the way in. It restates the risk model (`exact_risk`), and hands the bonds to the
pricer of their trigger, `steps` or `layers`. Both end in `error_bound`, which builds the result.
A year table has no transform, and has a method of its own in `year_tables`.

The law of total loss, which both pricers need:

    event_law               the law of what one event adds to the total
    secondary_uncertainty   that law, for an event table with standard deviations
    counts, markov          the generating function of the number of events
    atoms                   the lattice on which an event's atoms lie exactly
    discretisation          any other law moved onto a lattice, by matching moments
    lattice                 the tilted FFT, and interpolation between lattice points
    periodicity             a guard against patterns that are finer than a lattice
    aggregate_law           the total's law, on one lattice
    exceedance              P(total > level), on lattices refined to a tolerance
    compiled_poisson        a short path for `exceedance` in the commonest case

The law of principal lost, which `layers` builds on that:

    equivalent_layer        layers and tiers, restated as one aggregate layer
    binned_law              a law of principal lost, on a grid of bins
    write_downs             that law for the events between two resets
    cumulative_loss         those laws convolved over the bond's life
    wipe_out                the interest accrued when the principal runs out

A lattice is a row of evenly spaced amounts of total loss. A grid is a row of bins of principal
lost. A time step is a piece of the timeline. A path is one possible history of events, and a
law's tails are its probabilities above each of some amounts. Every `seconds` is estimated from a
count of operations, so that the digits do not depend on the machine or its load.
"""
