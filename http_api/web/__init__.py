"""What the pages of a node share: a stylesheet, charts over uPlot 1.6.32, and a way to serve."""
