"""The exact reference: one search loop, and the engines that supply its cells and bounds."""
