"""`summary.json`, and the other JSON files of an output folder."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from marl_torch._arrays import replacing
from marl_torch.errors import InputError

FORMAT = 1


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a versioned JSON file atomically."""
    with replacing(path) as stream:
        stream.write(json.dumps({"format": FORMAT, **content}, indent=2, allow_nan=False).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` wrote."""
    try:
        content = dict(json.loads(path.read_bytes()))
        version = int(content["format"])
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy, or run again.") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT}. Upgrade marl-torch.")
    return content


def write_summary(folder: Path, seconds: float, metrics: Mapping[str, Iterable[float | None]], **more: Any) -> None:
    """Write `summary.json`. A metric has one value for each replica; NaN and None become null."""
    finals = {
        tag: [None if value is None or math.isnan(value) else float(value) for value in values]
        for tag, values in metrics.items()
    }
    write_json(folder / "summary.json", {"seconds": seconds, **more, "metrics": finals})
