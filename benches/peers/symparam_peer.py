"""Calls of the Python package, to be set beside the same work in Rust."""

import symparam as sp
from numpy_peer import repeated
from task import Array, Task


def call(name: str, h: Array) -> list[Task]:
    function = getattr(sp, name)
    return repeated(lambda: function(h), lambda _: [])
