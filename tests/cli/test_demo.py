import re
from pathlib import Path

from tests.contract.case import FAMILIES


def test_the_full_demo_links_a_report_of_every_family_from_its_index(command):
    done = command("demo", "--all", "--out", "pages")
    assert done.status == 0
    index = Path("pages/index.html").read_text(encoding="utf-8")
    links = dict(re.findall(r'<a href="(\w+)\.html">([^<]*)', index))
    assert sorted(links) == FAMILIES
    for family in FAMILIES:
        assert "data:image/png" in Path("pages", f"{family}.html").read_text(encoding="utf-8")
    simulated = {family for family, words in links.items() if "(simulated)" in words}
    assert simulated >= {"karyotype", "raters", "screening"}
    assert "Wrong on purpose" in index
    failed = re.findall(r'class="fail">\s*<h2><a href="([^"]*)', index)
    assert failed == ["wrong-on-purpose.html"]
    assert "Seong et al. 1994" in links["fish"]


def test_the_demo_finds_a_blocked_output_before_it_fits(command):
    Path("pages/index.html").mkdir(parents=True)
    done = command("demo", "--all", "--out", "pages")
    assert (done.status, done.out) == (2, "")
    assert "it is a folder" in done.err
