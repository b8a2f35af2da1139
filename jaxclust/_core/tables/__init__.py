"""The contingency tables of one clustering against all the draws, as the search holds them."""
