from pvsentry.cli import run

run()
