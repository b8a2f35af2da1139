"""One self-contained web page on a clustering."""

from jaxclust._report.write import write_report

__all__ = ["write_report"]
