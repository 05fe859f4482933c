"""Builds records, takes them through JSON, and indexes the copies. The argument is a scale."""

import json
import sys

count = max(1, int(70_000 * float(sys.argv[1])))
records = [
    {"id": i, "name": f"user-{i}", "tags": [f"a{i % 97}", f"b{i % 13}"], "bio": "x" * (i % 400)}
    for i in range(count)
]
index: dict[str, list[str]] = {}
for _ in range(2):
    records = json.loads(json.dumps(records))
    for record in records:
        index.setdefault(str(record["name"])[-3:], []).append(str(record["bio"]).upper())
print(len(records), len(index))
