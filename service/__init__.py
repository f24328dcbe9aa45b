"""The HTTP service, its jobs and stores, and the command line."""
