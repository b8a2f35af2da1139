"""Which component of each draw is which cluster?"""
