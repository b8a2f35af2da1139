"""Estimate many problems into one folder, so that work can be resumed and shared by shards.

`problems` says what to solve, `folder` keeps the plan and a record for each problem and loss,
`runner` fills in the records, and `summary` turns them into a table. No two shards write the same
record and each file is replaced whole, so nothing is locked.
"""
