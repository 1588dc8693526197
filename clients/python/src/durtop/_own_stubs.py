"""Lets a program import the stubs that it has generated from the proto files.

protoc puts them in a folder `durtop/v1`, which this package would otherwise hide.
"""

import os
import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name != "durtop.v1":
            return None
        # It looks only now, since a program may add to its path after it has imported this package.
        return PathFinder.find_spec(name, [os.path.join(folder, "durtop") for folder in sys.path])


def make_importable() -> None:
    sys.meta_path.append(_Finder())
