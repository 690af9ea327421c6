"""Lists of names for messages."""

from collections.abc import Iterable


def listed(names: Iterable[object], most: int = 12) -> str:
    """The names with commas between them, cut short so that a message stays readable."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(text[:60] for text in texts[:most]) + more
