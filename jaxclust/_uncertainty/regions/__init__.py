"""Which clusterings, or parts of one, hold in most of the draws?"""
