"""One small network for any feeder. It takes each decision by scoring that decision's candidates."""
