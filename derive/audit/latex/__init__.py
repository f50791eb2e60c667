"""Claims that are written in LaTeX, put into the language of claims. TeX is never run.

What is read is what TeX would print, by a grammar that knows the model's symbols. What has two readings is refused.

| step | module | gives |
|---|---|---|
| 1 | `displays` | the equations of a manuscript, with its macros written out |
| 2 | `tokens`, `atoms` | a row of symbols with their scripts, brackets and fractions |
| 3 | `clauses` | its statements, each with the conditions that trail it |
| 4 | `grammar` | trees. It has the symbols from `meanings`, and calls on `operators` and `dots` |
| 5 | `statements` | the keys of a claim, with `each` from `ranges` |

`vocabulary` holds the symbols of the model and of the claim, and `glossary` those that the paper defines. Both are
`patterns`.
"""
