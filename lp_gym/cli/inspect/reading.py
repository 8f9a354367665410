"""What `lp-gym inspect` says of any table."""

from typing import Any

from lp_gym.inputs.tables.table import Reading


def reading_facts(reading: Reading) -> dict[str, Any]:
    counts = {"rows": reading.rows, "used": reading.rows - sum(reading.dropped.values()), "dropped": reading.dropped}
    return {
        "format": reading.form,
        "columns": reading.columns,
        "unused": list(reading.unused),
        "unit": reading.unit,
    } | counts
