"""Run every check, and write the page."""


def main():
    pass
