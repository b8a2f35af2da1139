"""Is there more than one answer?"""
