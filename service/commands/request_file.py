"""A request in a file, with the tables and calibrations that it names on the local disk."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from pydantic import BaseModel

from models.labels import without_labels
from models.tables import TableOptions
from pricing_core.common.errors import InputError
from pricing_core.library.caller_resources import CallerResources
from pricing_core.library.table_files import read_file
from service.commands.setup import fail
from service.errors import InvalidRequest, describe_error, input_problem
from service.json_input import MAX_BODY_BYTES, ids_named, parse_request
from service.kinds import KINDS, Kind

_LISTED_OPTIONS = ("text_columns", "number_columns")


class RequestFile:
    """Reads a request and what it names. A fault stops the command, naming the file and the field.

    `inputs` lists every file that is read.
    """

    def __init__(self, file: BinaryIO, kind: Kind) -> None:
        path = Path(str(file.name))
        self.name = "standard input" if file.name in ("<stdin>", "-", 0) else str(path)
        self._folder = path.parent
        self.inputs = [path]
        body = file.read(MAX_BODY_BYTES + 1)
        try:
            if len(body) > MAX_BODY_BYTES:
                raise InputError("", f"This is over the limit of {MAX_BODY_BYTES:,} bytes.")
            if _is_yaml(path, body):
                from service.yaml_input import yaml_to_json

                body = yaml_to_json(body)
            self.request = parse_request(body, kind.request)
        except InputError as error:
            self.refuse(error)
        except InvalidRequest as error:
            self._refuse_other_kinds(body)
            self.refuse(error)

    def refuse(self, error: InputError | InvalidRequest) -> NoReturn:
        fail(*(f"{self.name}: {describe_error(x)}" for x in input_problem(error).errors or ()))

    def resources(
        self, tables: Sequence[str], table_options: Sequence[str], calibrations: Sequence[str]
    ) -> CallerResources:
        """Read the tables and calibrations that the request names, given the command's flags."""
        request = without_labels(self.request)
        table_paths = self._find_files(request, "table", tables)
        fit_paths = self._find_files(request, "calibration", calibrations)
        options = _options_by_table(table_options, list(table_paths))
        read = {}
        for name, (pointer, path) in table_paths.items():
            try:
                read[name] = read_file(path, options[name])
            except InputError as error:
                option = error.pointer.removeprefix("/")
                flag = f" Use `--table-option {name}.{option}=VALUE`."
                is_cure = option in TableOptions.model_fields
                self.refuse(InputError(pointer, error.detail + flag * is_cure))
        fits = {name: self._read_fit(*found) for name, found in fit_paths.items()}
        return CallerResources(read, fits)

    def _find_files(
        self, request: BaseModel, noun: str, flags: Sequence[str]
    ) -> dict[str, tuple[str, Path]]:
        """For each id of a table or a calibration, the pointer of its first use, and its file."""
        given: dict[str, Path] = {}
        for flag in flags:
            name, _, text = flag.partition("=")
            if not (name and text) or name in given:
                fail(f"Give `--{noun}` as ID=FILE, once for each id, and not as {flag!r}.")
            given[name] = Path(text).expanduser()
        found: dict[str, tuple[str, Path]] = {}
        for pointer, name in ids_named(request, f"{noun}_id").items():
            if name not in given and not os.path.isfile(self._folder / name):
                cure = f"Name its file with `--{noun} {name}=FILE`."
                detail = f"There is no file {name!r} beside the request. {cure}"
                self.refuse(InputError(pointer, detail))
            found.setdefault(name, (pointer, given.get(name, self._folder / name)))
        for name in given.keys() - found.keys():
            named = ", ".join(map(repr, found)) or "none"
            fail(f"{self.name}: No `{noun}_id` is {name!r}, as `--{noun}` says. It has {named}.")
        self.inputs += [path for _, path in found.values()]
        return found

    def _read_fit(self, pointer: str, path: Path) -> Any:
        try:
            return json.loads(path.read_bytes())
        except OSError as error:
            detail = f"Cannot read {path}: {error.strerror}."
        except (ValueError, RecursionError):
            detail = f"{path} is not JSON. Give what `catbond calibrate --json` printed."
        return self.refuse(InputError(pointer, detail))

    def _refuse_other_kinds(self, body: bytes) -> None:
        """If the body is a valid request for another kind of job, stop and name its command."""
        for kind in KINDS.values():
            with suppress(InvalidRequest):
                parse_request(body, kind.request)
                fail(f"{self.name}: This is a request for `catbond {kind.command}`. Run that.")


def _is_yaml(path: Path, body: bytes) -> bool:
    """Whether a file is YAML, by its name or else because it does not start as JSON does."""
    if path.suffix.lower() in (".json", ".yaml", ".yml"):
        return path.suffix.lower() != ".json"
    text = body.decode(json.detect_encoding(body), errors="replace")
    return not text.lstrip().startswith("{")


def _options_by_table(flags: Sequence[str], names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each table's options, from flags of the form ID.OPTION=VALUE."""
    options: dict[str, dict[str, Any]] = {name: {} for name in names}
    for flag in flags:
        target, _, value = flag.partition("=")
        name, _, option = target.rpartition(".")
        if name not in options or not value:
            known = ", ".join(map(repr, names)) or "none"
            fail(f"Give `--table-option` as ID.OPTION=VALUE, not {flag!r}. The ids are {known}.")
        if option in _LISTED_OPTIONS:
            options[name].setdefault(option, []).append(value)
        elif options[name].setdefault(option, value) != value:
            fail(f"`--table-option {target}` is given twice: keep one.")
    return options
