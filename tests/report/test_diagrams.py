import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import derive
from derive.model import reader
from derive.report.examples import diagram_of

SVG = "{http://www.w3.org/2000/svg}"
TITLE = 'A "quoted" <b>title</b> & \\N {x}'


def complete(order):
    return [[0 if i == j else 1 + i * order + j for j in range(order)] for i in range(order)]


@pytest.mark.parametrize("name", ["mmck", "team-vacations", "unreliable-service", None])
def test_each_rate_has_an_arrow_between_its_states_and_through_no_other(name):
    model = (derive.load(name) if name else derive.Model.from_generator(complete(5)))._definition
    diagram = diagram_of(model, {}, small=True)
    chain, drawing = diagram.chain, diagram.drawing()

    def distance(point, node):
        offset = point - node.centre
        return abs(complex(offset.real / drawing.radius.real, offset.imag / drawing.radius.imag))

    def touched(point):
        return [k for k, node in enumerate(drawing.nodes) if distance(point, node) < 1.1]

    ends = [(*touched(arrow.start), *touched(arrow.end)) for arrow in drawing.arrows]
    assert sorted(ends) == sorted(chain.entries())
    assert all(set(touched(p)) <= set(pair) for arrow, pair in zip(drawing.arrows, ends) for p in arrow.points(0.3))
    assert not any(touched(label.place) for label in drawing.labels)


def test_svg_has_the_states_and_the_rates(run, tmp_path):
    assert run("diagram", "mmck", "--set", "c=2,K=3,mu=0.5", "--out", tmp_path / "d.svg").status == 0
    root = ElementTree.parse(tmp_path / "d.svg").getroot()
    texts = sorted("".join(text.itertext()) for text in root.iter(SVG + "text"))
    assert texts == sorted(["0", "1", "2", "3", "λ", "λ", "λ", "0.5", "1", "1"])


def test_a_title_stays_text():
    diagram = derive.Model.from_generator(complete(3), title=TITLE).diagram()
    assert ElementTree.fromstring(diagram.svg).find(SVG + "title").text == TITLE
    if shutil.which("dot") is None:
        pytest.skip("Graphviz is not installed")
    done = subprocess.run(["dot", "-Tsvg"], input=diagram.dot, capture_output=True, text=True, check=True)
    assert TITLE in [text.text for text in ElementTree.fromstring(done.stdout).iter(SVG + "text")]


def test_small_sizes_show_every_transition_and_keep_what_is_set():
    diagram = diagram_of(reader.load("single-vacation"), {"V": 2}, small=True)
    assert diagram.sizes["V"] == 2
    assert len(diagram.chain) <= 32
    assert not diagram.chain.warnings()


def test_a_chain_without_end_trails_off(run):
    assert run("diagram", "erlang-c", "--to", "tikz").out.count(r"\cdots") == 1


def test_a_large_chain_is_refused_but_for_dot(run):
    refused = run("diagram", "mmck", "--set", "K=500")
    assert (refused.status, "501 states" in refused.err) == (3, True)
    assert run("diagram", "mmck", "--set", "K=500", "--to", "dot").out.count("->") == 1000


def test_an_unknown_format(run, tmp_path):
    assert run("diagram", "mmck", "--out", tmp_path / "d.png").status == 2
    assert run("diagram", "mmck", "--to", "png").status == 2
