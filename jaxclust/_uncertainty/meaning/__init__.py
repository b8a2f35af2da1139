"""What sets each cluster apart, in the data and in classes that are known already?"""
