"""Starting the monitor when the computer starts: a unit for systemd, or a task for Windows' Task Scheduler."""

import getpass
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing, write_text
from serving.monitor.sources import Source
from serving.web.options import TOKEN_VARIABLE, WebOptions

_PORT = "8750"
_TOKEN_FILE = "/etc/pvinet.env"
_UNIT = """\
[Unit]
Description=pvinet monitor
Wants=network-online.target
After=network-online.target remote-fs.target
# A disk or a logger's share may come late, so it never stops trying.
StartLimitIntervalSec=0

[Service]
User={user}
WorkingDirectory={folder}
EnvironmentFile=-{token_file}
Environment=PYTHONUNBUFFERED=1
ExecStart={command}
Restart=always
RestartSec=2
NoNewPrivileges=yes
ProtectSystem=full

[Install]
WantedBy=multi-user.target
"""
# By default a task is ended after three days and on battery, runs at low priority, and stays down once it has exited.
# The second trigger starts it again within a minute, and does nothing while it runs.
_TASK = """\
<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>pvinet monitor</Description></RegistrationInfo>
  <Triggers>
    <BootTrigger><Enabled>true</Enabled></BootTrigger>
    <TimeTrigger>
      <Repetition><Interval>PT1M</Interval></Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Author"><UserId>{user}</UserId><LogonType>Password</LogonType></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
  </Settings>
  <Actions Context="Author">
    <Exec>
      <Command>{program}</Command>
      <Arguments>{arguments}</Arguments>
      <WorkingDirectory>{folder}</WorkingDirectory>
    </Exec>
  </Actions>
</Task>
"""


def write_starter(
    path: Path, given: Sequence[str], sources: Mapping[str, Source], web: WebOptions, out: Path | None, follow: bool
) -> str:
    """Write the file that runs `pvinet monitor` with the arguments `given`. Returns the steps that install it."""
    if not re.fullmatch(r"[\w-]+\.(service|xml)", path.name, re.ASCII):
        raise PvinetError("Give --at-boot a file such as pvinet.service for Linux, or pvinet.xml for Windows.")
    if out is None:
        raise PvinetError("A monitor that starts by itself needs --out, or it would save nothing.")
    if any(source.kind == "pipe" and source.path is None for source in sources.values()):
        raise PvinetError("At boot there is no standard input. Let the logger write a file, or push its samples.")
    if web.token:
        raise PvinetError(f"Every user could read a token in that file. Put it in the variable {TOKEN_VARIABLE}.")
    pairs = zip(["", *given], given, strict=False)
    arguments = [this for before, this in pairs if "--at-boot" not in (before, this.partition("=")[0])]
    # A screen must find the page at the same address after every boot.
    added = ["--follow"] * (follow and "--follow" not in given) + ["--port", _PORT] * (web.port is None)
    # With -P, a folder called pvinet in the working folder is not taken for the package.
    command = [sys.executable, "-P", "-m", "pvinet", "monitor", *added, *arguments]
    steps = (_write_unit if path.suffix == ".service" else _write_task)(path, command, bool(web.secret))
    missing = (source.path for source in sources.values() if source.kind == "file" and source.path)
    warnings = [f"Note: {path} does not exist yet." for path in missing if not path.exists()]
    return "\n".join([*warnings, f"Wrote {path}. Nothing has been started. {steps}"])


def _write_unit(path: Path, command: list[str], has_token: bool) -> str:
    folder = str(Path.cwd()).replace("%", "%%")
    words = " ".join(map(_for_systemd, command))
    write_text(path, _UNIT.format(user=getpass.getuser(), folder=folder, token_file=_TOKEN_FILE, command=words))
    token = f"Put {TOKEN_VARIABLE}=YOUR_TOKEN in {_TOKEN_FILE}, readable by root alone. " * has_token
    return (
        f"{token}To start it now and at every boot:\n"
        f"  sudo cp {shlex.quote(str(path))} /etc/systemd/system/\n"
        f"  sudo systemctl daemon-reload\n  sudo systemctl enable --now {path.name}\n"
        f"Its messages: journalctl -u {path.name}"
    )


def _for_systemd(word: str) -> str:
    """Quoted, and safe from systemd's own variables and specifiers."""
    for special, plain in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, plain)
    return word if re.fullmatch(r"[\w./=:,-]+", word, re.ASCII) else f'"{word}"'


def _write_task(path: Path, command: list[str], has_token: bool) -> str:
    user = "\\".join(filter(None, [os.environ.get("USERDOMAIN"), getpass.getuser()]))
    values = {"user": user, "program": command[0], "arguments": subprocess.list2cmdline(command[1:])}
    task = _TASK.format(folder=escape(str(Path.cwd())), **{name: escape(value) for name, value in values.items()})
    with replacing(path) as scratch:
        scratch.write_text(task, "utf-16", newline="\r\n")
    token = f"Store the token with: setx {TOKEN_VARIABLE} YOUR_TOKEN\n" * has_token
    return (
        f"{token}To start it within a minute and at every boot, run this as administrator. It asks for your password.\n"
        f'  schtasks /Create /TN {path.stem} /XML "{path.absolute()}" /RU "{user}" /RP *\n'
        "In Windows' power settings, turn off sleep."
    )
