"""Reads back what an offline W&B run has logged."""

import json
import struct

from wandb.proto.wandb_internal_pb2 import Record


def offline_records(folder):
    """W&B's transaction log: 32 KiB blocks of fragments, each behind a seven-byte header."""
    (path,) = folder.glob("wandb/offline-run-*/*.wandb")
    data, at, pending, records = path.read_bytes(), 7, b"", []
    while at + 7 <= len(data):
        if -at % 32768 in range(1, 7):
            at += -at % 32768
            continue
        _, size, kind = struct.unpack_from("<IHB", data, at)
        pending, at = pending + data[at + 7 : at + 7 + size], at + 7 + size
        if kind in (1, 4):
            records.append(Record.FromString(pending))
            pending = b""
    return records


def of_kind(records, kind):
    return [getattr(record, kind) for record in records if record.HasField(kind)]


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}
