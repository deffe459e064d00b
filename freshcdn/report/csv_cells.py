"""Users' text in the CSV files that we write."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def text_cell(text: str) -> str:
    """`text` behind an apostrophe if a spreadsheet would run it as a formula.

    Text that already looks guarded gets one more, so that the rates reader can always take one off.
    """
    return f"'{text}" if text.lstrip("' ").startswith(_FORMULA_STARTS) else text
