"""Several runs side by side, in the Data tab and as a report."""
