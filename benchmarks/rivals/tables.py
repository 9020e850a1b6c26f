"""Markdown for the benchmarks."""


def print_table(rows):
    """Each row is a mapping from the columns' titles."""
    print(f"| {' | '.join(rows[0])} |\n{'|---' * len(rows[0])}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row.values()))} |")
    print(flush=True)
