"""What the methods rodin, average and gls share: grids, binned series and error propagation."""
