"""Copies of a pricing request with some numbers changed, each checked as a request would be."""

import difflib
from collections.abc import Hashable, Sequence
from functools import cached_property
from operator import itemgetter
from types import NoneType
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from models.pricing import PricingRequest, Valuation
from models.problems import field_errors, json_pointer
from models.triggers import Trigger
from models.what_if import LinkedPath
from pricing_core.common.errors import InputError
from pricing_core.common.fits import Fits, Path

_TRIGGER = ("bond", "trigger")


class _Branch:
    """One part of a request, at the path `at`, and its copies with other values inside it.

    `paths` holds the paths that lead on from here, each under its number in a list of values.
    """

    def __init__(self, part: Any, at: Path, paths: dict[int, Path]) -> None:
        self._part = part
        self._at = at
        self._own_values = itemgetter(*paths) if paths else lambda _: None
        self._ends = {path[0]: number for number, path in paths.items() if len(path) == 1}
        self._branches = {
            name: _Branch(_child(part, name), (*at, name), _under((name,), paths))
            for name in dict.fromkeys(path[0] for path in paths.values() if len(path) > 1)
        }
        self._built: dict[Hashable, Any] = {} if paths else {None: part}

    def with_values(self, values: Sequence[float]) -> Any:
        """The checked copy that has these values. Equal values give the very same object."""
        key = self._own_values(values)
        if key not in self._built:
            changes = {name: each.with_values(values) for name, each in self._branches.items()}
            changes |= {name: values[number] for name, number in self._ends.items()}
            self._built[key] = _changed(self._part, changes, self._at)
        return self._built[key]


class Variants:
    """Makes copies of a base request that have other values at some paths.

    A part that two copies have in common is built and checked once, which keeps a large grid quick.
    """

    def __init__(self, base: PricingRequest, paths: dict[str, str]) -> None:
        """`paths` maps the pointer of each dotted path to that path."""
        if base.valuation is None and any(p.startswith("valuation.") for p in paths.values()):
            base = base.model_copy(update={"valuation": Valuation()})
        self._base = base
        self._names = list(paths.values())
        self._paths = [_parse(base, dotted, pointer) for pointer, dotted in paths.items()]
        self._pointers = list(paths)
        for index, path in enumerate(self._paths):
            if path in self._paths[:index]:
                raise InputError(
                    self._pointers[index],
                    f"`{self._names[index]}` would be set twice. Give each number one path.",
                )
        self._numbered = dict(enumerate(self._paths))

    def is_whole(self, index: int) -> bool:
        """Whether that path leads to a count, which takes no fractions."""
        *owners, name = self._paths[index]
        owner: Any = self._base
        for part in owners:
            owner = _child(owner, part)
        return isinstance(name, str) and type(owner).model_fields[name].annotation is int

    def refuse_fitted(self, fits: Fits) -> None:
        """Refuse a path into a fitted risk model, whose every number `uncertainty` draws afresh."""
        fitted = [place for place in fits.ids if place[0] == "risk"]
        for name, path, pointer in zip(self._names, self._paths, self._pointers, strict=True):
            if any(path[: len(place)] == place for place in fitted):
                raise InputError(
                    pointer,
                    f"`{name}` is part of a fitted model, which `uncertainty` draws afresh. Vary "
                    "another number, or leave `uncertainty` out.",
                )

    def at(self, values: Sequence[float]) -> PricingRequest:
        """The request with these values. Pointers in errors are relative to that request."""
        return self._whole.with_values(values)

    def with_trigger_apart(self, values: Sequence[float]) -> tuple[PricingRequest, Trigger]:
        """The request with these values but the base's trigger, and the trigger with its values.

        A bond's schema has no rule about its trigger, so a grid of terms by levels then needs one
        check for each row and each column, and none for each point.
        """
        return self._all_but_trigger.with_values(values), self._trigger.with_values(values)

    @cached_property
    def _whole(self) -> _Branch:
        return _Branch(self._base, (), self._numbered)

    @cached_property
    def _all_but_trigger(self) -> _Branch:
        others = {k: path for k, path in self._numbered.items() if path[:2] != _TRIGGER}
        return _Branch(self._base, (), others)

    @cached_property
    def _trigger(self) -> _Branch:
        return _Branch(self._base.bond.trigger, _TRIGGER, _under(_TRIGGER, self._numbered))

    def describe(self, values: Sequence[float]) -> str:
        return ", ".join(
            f"{name} = {value:g}" for name, value in zip(self._names, values, strict=True)
        )

    def blame(self, error: InputError, point: str, pointers: Sequence[str]) -> InputError:
        """The error, pointing to the value that it concerns, or else into `base`.

        `point` says in words where it arose, and `pointers` are those of the value at each path.
        """
        fields = [json_pointer(path) for path in self._paths]
        pointer = dict(zip(fields, pointers, strict=True)).get(error.pointer)
        detail = f"At {point}: {error.detail}"
        return InputError(pointer or f"/base{error.pointer}", detail)


def with_linked(owner: str, path: str, linked: Sequence[LinkedPath]) -> dict[str, str]:
    """The `path` of the request's part at the pointer `owner`, and those `linked`, by pointer."""
    others = {f"{owner}/linked/{index}/path": each.path for index, each in enumerate(linked)}
    return {f"{owner}/path": path, **others}


def _under(start: Path, paths: dict[int, Path]) -> dict[int, Path]:
    """The paths that begin with `start`, each without that beginning."""
    return {k: path[len(start) :] for k, path in paths.items() if path[: len(start)] == start}


def _changed(part: Any, changes: dict[Any, Any], at: Path) -> Any:
    """A checked copy of the request's part at the path `at`, with these fields or items."""
    if isinstance(part, list):
        return [changes.get(index, item) for index, item in enumerate(part)]
    if not at:  # The request's own schema has no rule across its parts, and would check each again.
        return part.model_copy(update=changes)
    fields = part.__dict__ | changes
    try:
        return type(part).model_validate(fields)
    except ValidationError as error:
        first = field_errors(error, fields)[0]
        raise InputError(json_pointer(at) + first.pointer, first.detail) from None


def _child(node: Any, part: str | int) -> Any:
    return node[part] if isinstance(part, int) else getattr(node, part)


def _parse(base: PricingRequest, dotted: str, pointer: str) -> Path:
    """The fields and indices that a dotted path goes through, which must end at a number.

    Each word selects a field, or an item of a list by its index or its name.
    """
    node: Any = base
    path: list[str | int] = []
    is_number = False
    for word in dotted.split("."):
        options: dict[str, str | int] = {}
        if isinstance(node, BaseModel):
            options = {name: name for name in type(node).model_fields}
        elif isinstance(node, list):
            options = {str(index): index for index in range(len(node))}
            options = {
                item.name: k for k, item in enumerate(node) if hasattr(item, "name")
            } | options
        if word not in options:
            raise InputError(pointer, _no_such_part(word, path, node, list(options)))
        path.append(options[word])
        child = _child(node, path[-1])
        is_number = isinstance(child, int | float) and not isinstance(child, bool)
        if child is None:
            is_number = _may_hold_number(type(node).model_fields[word].annotation)
        node = child
    if not is_number:
        raise InputError(
            pointer,
            f"`{dotted}` is not a number in `base`. Give a path such as `bond.term_years` or "
            "`bond.trigger.steps.0.above`.",
        )
    if path[0] in ("engine", "spread_models", "uncertainty", "sample_paths"):
        raise InputError(
            pointer,
            f"`{path[0]}` must be the same throughout. Vary a number in `bond`, `risk`, `rates`, "
            "`distortion` or `valuation`.",
        )
    return tuple(path)


def _may_hold_number(annotation: Any) -> bool:
    """Whether an optional field that was left out could be given a real number."""
    kinds = [kind for kind in get_args(annotation) if kind is not NoneType]
    return any(kind is float or get_args(kind)[:1] == (float,) for kind in kinds)


def _no_such_part(word: str, path: list[str | int], node: Any, options: list[str]) -> str:
    """The message for a word of a path that is none of the `options` at that point."""
    owner = ".".join(map(str, path)) or "base"
    if node is None:
        return f"`base` has no `{owner}`. Add it there, with any value for the number to vary."
    if not options:
        return f"`{owner}` has no parts, so the path must end there."
    close = difflib.get_close_matches(word, options, n=1) if isinstance(node, BaseModel) else []
    listed = ", ".join(options[:12]) + (", ..." if len(options) > 12 else "")
    cure = f"Did you mean `{close[0]}`?" if close else f"It has: {listed}."
    return f"`{owner}` has no `{word}`. {cure}"
