"""The Explore tab: the heatmap, and the evidence for whatever is selected."""
