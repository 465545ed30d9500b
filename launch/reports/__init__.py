"""Reports: the figures of a run or a sweep, and the page that holds them."""
