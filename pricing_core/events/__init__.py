"""All that contracts and risk models share: sets of events, and the time that they fall in."""
