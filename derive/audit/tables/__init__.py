"""A table of printed numbers, read in full or not at all.

| stage | module | gives |
|---|---|---|
| text to cells | `formats`: `delimited`, `tabular`, `symbols`, `spans`, `markup` | a `grid.Grid` |
| cells to records | `shapes`, `layout`, `headings`, `units` | each cell with its column, and the lines of prose |
| prose to settings | `captions`, `panels` | what a title or a panel sets for the lines under it |
| records to entries | `meaning`, `relations`, `entries` | each number with its measure, its settings and its time |

Whatever has a number in it is read, or is named in the report as passed over, or stops the check. Where a reading is
likely but not sure, the entries carry a `Doubt`, which stops the check in place of a refutation.
"""
