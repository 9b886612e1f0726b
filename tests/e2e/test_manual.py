"""The examples of README.md, use.md and run.md. The slow_*.py files have the rest."""
from manual_support import RUNNERS, SLOW_SECTIONS, ManualTest, sections_of


class Manual(ManualTest):
    def test_recipes_work(self):
        sections = sections_of("docs/use.md")
        sections["Any program"] += sections_of("docs/run.md")[""]
        ran = {title: self.run_section(text) for title, text in sections.items()
               if title not in SLOW_SECTIONS}
        self.assertEqual({language for blocks in ran.values() for language, _ in blocks},
                         set(RUNNERS))
        for title in ("Python", "SQLAlchemy", "Django", "PHP", "Ruby", "Tcl", "Node", "C"):
            with self.subTest(title):
                self.assert_recipe_uses_pool(ran[title])

    def test_readme_works(self):
        self.assertTrue(self.run_section("".join(sections_of("README.md").values())))
