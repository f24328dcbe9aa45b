"""Jobs, and the runs that compute them.

A job is one submission. A run is one computation, named by the hash of what it computes, so that
identical jobs share a run while it lasts and its result afterwards. The store holds the whole truth
about both. A message on a queue only asks for a turn at a run: a repeated one is ignored, and a
lost one is noticed and sent again.
"""
