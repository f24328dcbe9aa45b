"""What the term sheet says: the schedule, the trigger, and where the bond stands."""
