"""What `lp-gym inspect` says of any table."""

from collections import Counter
from typing import Any

from lp_gym.inputs.tables.table import Reading


def reading_facts(*readings: Reading) -> dict[str, Any]:
    """The form of the first, and the rows of all."""
    first, rows = readings[0], sum(reading.rows for reading in readings)
    dropped = sum((Counter(reading.dropped) for reading in readings), Counter())
    counts = {"rows": rows, "used": rows - dropped.total(), "dropped": dict(dropped)}
    return {"format": first.form, "columns": first.columns, "unit": first.unit} | counts
