"""What Windows lacks, taken away here: Unix signals and modules, and a UTF-8 console."""

import json
import os
import subprocess
import sys

from support.telemetry import during, rooftop

PROGRAM = """
import os, signal, sys
for name in ("SIGHUP", "SIGPIPE", "SIGUSR1", "SIGUSR2", "SIGKILL", "SIGQUIT", "SIGALRM"):
    delattr(signal, name)
for name in ("getuid", "killpg", "setsid", "fchmod", "O_DIRECTORY", "O_NOFOLLOW"):
    delattr(os, name)
sys.modules.update(dict.fromkeys(("fcntl", "resource", "grp", "termios")))
from pvsentry.cli.main import run
run()
"""


def run(*arguments, cwd):
    environment = {"PYTHONIOENCODING": "cp1252", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-X", "utf8=0", "-c", PROGRAM, *arguments]
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout.decode()


def test_help_lists_every_command(tmp_path):
    assert "live" in run("--help", cwd=tmp_path)


def test_a_chinese_name_reaches_the_output_and_the_report(tmp_path):
    table = rooftop(days=6, step="15min")
    table.loc[during(table, 4), "i_pv"] = 0
    table = table.rename(columns={"i_pv": "逆变器 DC current", "v_pv": "逆变器 DC voltage"})
    table["屋顶 DC current"], table["屋顶 DC voltage"] = table.iloc[:, 1], table.iloc[:, 2]
    table.to_csv(tmp_path / "plant.csv", index=False)
    flags = ("--baseline", "3d", "--json", "--report", "plant.html")
    output = run("detect", "plant.csv", *flags, cwd=tmp_path)
    assert "plant/逆变器" in {json.loads(line)["unit"] for line in output.splitlines()}
    assert "逆变器" in (tmp_path / "plant.html").read_text(encoding="utf-8")
