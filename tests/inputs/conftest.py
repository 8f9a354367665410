import itertools

import openpyxl
import pytest

from lp_gym.inputs.traces.channel import trace_channel


@pytest.fixture
def write(tmp_path):
    """`write(content, suffix)` makes a new file from text, bytes, or the rows of a workbook."""
    numbers = itertools.count()

    def write_file(content, suffix=".csv"):
        path = tmp_path / f"file{next(numbers)}{'.xlsx' if isinstance(content, list) else suffix}"
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def measured():
    """`measured(path, **options)` is what was read of one trace file."""

    def read(path, **options):
        (found,) = trace_channel(path, **options).collection.read.values()
        return found

    return read


@pytest.fixture
def edges_of():
    """A graph as {task: (bits, {next task: probability})}."""

    def describe(graph):
        return {
            name: (
                float(size),
                {graph.names[t]: round(float(p), 9) for t, p in zip(*row, strict=True) if t >= 0},
            )
            for name, size, *row in zip(graph.names, graph.sizes, graph.successors, graph.probabilities, strict=True)
        }

    return describe
