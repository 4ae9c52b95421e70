"""Methods that pick a support and fit it: the pursuits, IHT, OMP and ZAP."""
