"""What is said when the guard stops a user's algorithm."""

from .source import is_own


def guard_advice(algorithm: str | None) -> str | None:
    """None for ours, whose sign and steps are not in doubt."""
    return f"check the sign and step size of the update in {algorithm}" if is_own(algorithm) else None
