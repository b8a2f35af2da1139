"""Estimate many problems into one folder, so that work can be resumed and shared by shards.

`problems` says what to solve and `settings` how. `folder` keeps the plan, and a record for each
problem and setting. `runner` fills in the records, in the processes of `workers`. `summary` turns
them into a table, which `means` averages and `figure` draws. No two shards write the same record
and each file is replaced whole, so nothing is locked.
"""
