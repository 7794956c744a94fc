"""The pictures of a single run, the charts of many, and the HTML report."""
