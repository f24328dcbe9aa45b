"""Jobs, and the runs that compute them.

- A job is one submission.
- A run is one computation, named by the hash of what it computes. Identical jobs share a run while
  it lasts, and its result afterwards.
- A task is one piece of a run: starting its plan, one chunk of a stage, or merging a stage's parts.
- A lease is a worker's claim on a task. It lapses if the worker stops renewing it.
- A lane is one of the two queues, for short runs and for long ones.

The store holds the whole state of jobs and runs. A queue message only asks a worker to spend some
time on a sponsor's runs, so a repeated message is ignored, and a lost one is sent again.
"""
