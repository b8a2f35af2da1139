"""How sure is each item, and each cluster?"""
