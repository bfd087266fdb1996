"""The first two commands that anyone runs."""


def test_the_quick_overview_is_the_full_one(cli):
    quick, full = cli("--help"), cli()
    assert "Find breaths, interactions and alarms in a recording." in quick.stdout
    assert quick.stdout == full.stdout


def test_the_example_writes_its_report(cli, tmp_path):
    assert cli("example", "--out", tmp_path).returncode == 0
    assert "simulated_infant" in (tmp_path / "report.html").read_text("utf-8")
