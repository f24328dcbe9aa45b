"""What the reader tells the user that it left out, converted or assumed."""

from models.base import Notice


class ReaderWarnings(list[Notice]):
    """The warnings about one file, in the order in which they arose."""

    def add(self, code: str, detail: str) -> None:
        self.append(Notice(code=code, detail=detail))
