"""Can the draws be trusted to stand for the posterior?"""
