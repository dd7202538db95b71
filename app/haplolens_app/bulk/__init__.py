"""A bulk run in the page and in reports."""
