import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from marl_torch.runs.plots import figures, fonts
from tests.runs.test_report import report, rows
from tests.runs.written import write_run

CHINESE, JAPANESE = "合作", "裏切り"


def write_font(path, letters):
    """A TrueType font that draws each of these letters as a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "triangle"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "triangle": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (900, 0), "triangle": (900, 0)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def saved(name):
    """The label and the PDF of a figure with this name in it. Matplotlib warns of each box that it draws."""
    with figures.new_figure() as figure:
        axes = figure.add_subplot()
        axes.set_xticks([0], [figures.literal(name)])
        axes.plot([0], label=figures.literal(name))
        (entry,) = axes.legend().get_texts()
    file = io.BytesIO()
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure.savefig(file, format="pdf")
    return entry.get_text(), file.getvalue()


def test_a_font_that_was_installed_later_draws_what_it_has_and_numbers_stand_for_the_rest(tmp_path, monkeypatch):
    (tmp_path / "damaged.ttf").write_text("no font")
    installed = [str(tmp_path / "damaged.ttf"), write_font(tmp_path / "own.ttf", CHINESE)]
    monkeypatch.setattr(fonts, "_installed", lambda: installed)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    with pytest.warns(UserWarning, match=rf"install WenQuanYi.*\[1\] is {JAPANESE}$"):
        label, pdf = saved(f"γ {CHINESE} {JAPANESE}")
    assert label == f"γ {CHINESE} [1]"
    assert b"+Triangles" in pdf


def test_without_a_font_a_report_has_a_key_and_names_one_to_install(tmp_path, monkeypatch, drawn, capsys):
    monkeypatch.setattr(fonts, "_installed", list)
    for job, name in enumerate((CHINESE, JAPANESE)):
        write_run(tmp_path / str(job), {"gap/mpe": [1.0], "welfare/mean": [1.0]}, {"game.start": name})
    assert [row[:2] for row in rows(report(tmp_path), "names")] == [["[1]", CHINESE], ["[2]", JAPANESE]]
    for figure in drawn.values():
        assert [entry.get_text() for entry in figure.legends[0].get_texts()] == ["game.start=[1]", "game.start=[2]"]
    assert capsys.readouterr().out.count("fonts-wqy-microhei") == 1


def test_a_users_text_is_neither_a_formula_nor_left_out_of_a_legend():
    label, _ = saved(r"_a $\bad{$ <b>")
    assert label.endswith(r"_a \$\bad{\$ <b>")
