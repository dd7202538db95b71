"""What each plot shows, as functions from results to charts. The dashboard and the reports share them."""
