"""A Redis with a replica, behind an address that can be moved from one to the other."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.servers import Redis, eventually


class ReplicatedRedis(ExitStack):
    """`url` names a link to the primary's socket. As with DNS, only new connections see it move."""

    def __init__(self):
        super().__init__()
        # A child of a killed Redis may still be rewriting its log.
        folder = Path(self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        self._link = folder / "primary"
        self.url = f"unix://{self._link}"
        self._sockets = {}
        self.primary = self._start(folder / "first")
        self.replica = self._start(folder / "second", "--replicaof", "127.0.0.1", self.primary.port)
        self.move_address()

    def _start(self, folder, *options):
        own = ["--unixsocket", folder / "socket", "--appendfsync", "always"]
        redis = self.enter_context(Redis(folder, *own, "--repl-diskless-sync-delay", 0, *options))
        self._sockets[redis] = folder / "socket"
        return redis

    def promote_replica(self):
        """Swap the two, by Redis's own planned failover. The old primary becomes read-only."""
        eventually(lambda: self.replica.client.info().get("master_link_status") == "up")
        eventually(lambda: self.primary.client.info().get("slave0", {}).get("state") == "online")
        self.primary.client.execute_command("FAILOVER")
        eventually(lambda: self.replica.client.info()["role"] == "master")
        eventually(lambda: self.primary.client.info()["master_failover_state"] == "no-failover")
        self.primary, self.replica = self.replica, self.primary

    def move_address(self):
        new = self._link.with_name("new")
        new.symlink_to(self._sockets[self.primary])
        new.replace(self._link)
