from pvsentry.cli import main

main(prog_name="pvsentry")
