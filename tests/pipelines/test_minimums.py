"""`--at-least` on the command line."""

from pathlib import Path

STARS = "--objective linear(stars) --id name --json"


def test_flags_and_a_job_file_give_each_town_its_rows(cli, shops):
    assert cli(f"select {shops} {STARS} -k 3").ids == ["echo", "alba", "birk"]
    flags = "--at-least town=1 --at-least town:south=2"
    assert cli(f"select {shops} {STARS} -k 3 {flags}").ids == ["echo", "alba", "dune"]
    Path("job.toml").write_text(
        f'inputs = ["{shops}"]\nk = 3\nobjective = "linear(stars)"\nid = "name"\njson = true\n'
        "at_least = { town.south = 2 }\n"
    )
    assert cli("run job.toml").ids == ["echo", "alba", "dune"]


def test_minimums_above_k_are_refused_and_unmet_ones_are_named(cli, shops):
    refused = cli(f"select {shops} {STARS} -k 3 --at-least town=2")
    assert refused.status == 2
    assert "need 4 rows" in refused.err
    short = cli(f"select {shops} {STARS} -k 4 --at-least town=2 --budget rent=10")
    assert "'south' has 1 of 2" in " ".join(short.summary["notes"])


def test_score_and_the_report_show_the_minimums(cli, shops):
    cli(f"select {shops} {STARS} -k 3 --at-least town:south=2 --output met.json --report r.html")
    assert "2, at least 2" in Path("r.html").read_text()
    scored = cli(f"score {shops} --selection met.json --json").summary
    assert scored["settings"]["constraints"][0]["minimum"] == {"south": 2}
    assert not scored["notes"]
    notes = cli(f"score {shops} --selection met.json --json --at-least town:north=2").summary[
        "notes"
    ]
    assert "This selection breaks the constraints." in notes
    assert any("'north' has 1 of 2" in note for note in notes)


def test_a_resumed_job_keeps_the_rare_rows_of_an_earlier_one(cli):
    Path("a.csv").write_text("name,town,stars\n" + "".join(f"a{n},big,{n}\n" for n in range(500)))
    with Path("a.csv").open("a") as file:
        file.write("tiny,hamlet,2\n")
    Path("b.csv").write_text("name,town,stars\nnew,isle,1\nbest,big,900\n")
    job = f"{STARS} -k 3 --at-least town=1"
    assert cli(f"select a.csv {job} --save one").ids == ["a499", "a498", "tiny"]
    assert cli(f"select b.csv {job} --resume one").ids == ["best", "tiny", "new"]
