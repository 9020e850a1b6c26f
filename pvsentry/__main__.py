from pvsentry.cli.main import run

run()
