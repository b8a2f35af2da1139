"""A candidate's tables against all draws, kept up to date as items are priced and moved."""
