"""The gate: measuring what a build would change, and the rules that may hold it back.

compare.py compares the staged data base with the published one, and rules.py applies the recipe's
`[gate]` to the result. figures.py has the records that they fill in. The step that calls them all
is in `pipelines.build.gate_step`.
"""
