"""One self-contained web page on a clustering."""
