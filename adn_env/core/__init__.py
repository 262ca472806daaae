"""What every kernel stands on: the records, the `kernel` decorator and scratch space."""
