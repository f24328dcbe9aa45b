"""Reads the docstring that follows each field of a schema.

pydantic's own `use_attribute_docstrings` searches for and parses each class by itself, which adds a
tenth to the time that a server takes to start. Here each module is parsed once.
"""

import ast
import inspect
import sys
from functools import lru_cache
from itertools import pairwise


def field_docstrings(schema: type) -> dict[str, str]:
    """By name, the docstrings of the fields that a class at the top of its module declares."""
    return _of_module(schema.__module__).get(schema.__qualname__, {})


@lru_cache(maxsize=8)
def _of_module(name: str) -> dict[str, dict[str, str]]:
    try:
        module = ast.parse(inspect.getsource(sys.modules[name]))
    except (KeyError, OSError, TypeError):  # There is no source, as in an interactive session.
        return {}
    return {node.name: _of_class(node) for node in module.body if isinstance(node, ast.ClassDef)}


def _of_class(node: ast.ClassDef) -> dict[str, str]:
    found = {}
    for pair in pairwise(node.body):
        match pair:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                found[name] = inspect.cleandoc(text)
    return found
