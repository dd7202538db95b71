"""An amplicon run in the page and in reports."""
