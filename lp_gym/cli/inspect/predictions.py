"""What `lp-gym inspect` says of a replay."""

from typing import Any

from lp_gym.cli.inspect.reading import reading_facts
from lp_gym.inputs.predictions.replay import FileReplay


def replay_facts(source: FileReplay) -> dict[str, Any]:
    return (
        {"kind": source.kind}
        | reading_facts(source.reading)
        | {
            "predictor": source.predictor,
            "num_candidates": source.num_candidates,
            "total_bits": source.total_bits,
            "splits": summaries(source),
        }
    )


def summaries(source: FileReplay) -> dict[str, dict[str, Any]]:
    """The summary of each split that has periods."""
    return {split: source.for_split(split).summary() for split, count in source.periods_by_split().items() if count}


def split_table(found: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [
            split,
            f"{each['runs']:,}",
            f"{each['periods']:,}",
            f"{each['hit_rate']:.1%}",
            f"{each['promised_hit_rate']:.1%}",
        ]
        for split, each in found["splits"].items()
    ]
    return ["split", "runs", "periods", "task among the candidates", "promised"], rows


def reliability_table(found: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The reliability diagram of the earliest split, in figures."""
    split, summary = next(iter(found["splits"].items()))
    points = summary["reliability"]
    rows = zip(points["shown"], points["ran"], points["count"], strict=True)
    header = [f"probability shown ({split})", "share that ran", "candidates"]
    return header, [[f"{shown:.1%}", f"{ran:.1%}", f"{count:,}"] for shown, ran, count in rows]
