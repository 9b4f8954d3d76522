"""Files that a system leaves among a user's data."""

_NAMES = ("__pycache__", "__macosx", "thumbs.db", "desktop.ini")


def is_litter(name: str) -> bool:
    return name.lower() in _NAMES or (name.startswith(".") and name != ".")
