"""Users' text, made safe to print."""

import unicodedata


def printable(text: object) -> str:
    """Spell out control characters, so that users' text cannot command a terminal."""
    return "".join(
        ascii(each)[1:-1]
        if unicodedata.category(each) == "Cc" or "\u202a" <= each <= "\u202e"
        else each
        for each in str(text)
    )
