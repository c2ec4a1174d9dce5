"""From the draws' components to the clusters that are reported."""
