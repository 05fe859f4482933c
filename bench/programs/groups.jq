# Builds records, takes them through JSON text, and sums them up by group. $scale is a scale.
[range(30000 * $scale | ceil)
 | {id: ., kind: "kind-\(. % 211)", tags: ["a\(. % 97)", "b\(. % 13)"], text: ("x" * (1 + . % 200))}]
| tojson | fromjson
| group_by(.kind)
| map({kind: .[0].kind, tags: (map(.tags[]) | unique), letters: (map(.text | length) | add)})
| length
