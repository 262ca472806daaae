def close_tie(case):
    return lambda view: view.command(close=["tie"])


def broken(case):
    return lambda view: 1 / 0
