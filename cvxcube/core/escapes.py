"""Users' text, made safe to print."""

import unicodedata


def printable(text: object) -> str:
    """Spell out control characters, so that users' text cannot command a terminal."""
    return "".join(_spelled_out(character) for character in str(text))


def _spelled_out(character: str) -> str:
    is_control = unicodedata.category(character) == "Cc"
    changes_direction = "\u202a" <= character <= "\u202e"
    if is_control or changes_direction:
        return ascii(character).strip("'")
    return character
