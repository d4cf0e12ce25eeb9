"""What CPython lacks of MicroPython's language."""


def const(value: int) -> int:
    """MicroPython's compiler folds `const(...)` by name, so only CPython ever calls this."""
    return value
