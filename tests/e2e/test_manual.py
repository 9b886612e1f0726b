"""The examples of README.md and docs/use.md. slow_clients.py has the rest."""
from manual_support import RUNNERS, SLOW_SECTIONS, ManualTest, sections_of


class Manual(ManualTest):
    def test_recipes_work(self):
        ran = {title: self.run_section(text) for title, text in sections_of("docs/use.md").items()
               if title not in SLOW_SECTIONS}
        self.assertEqual({language for blocks in ran.values() for language, _ in blocks},
                         set(RUNNERS))
        for title in ("Python", "SQLAlchemy", "Django", "PHP", "Ruby", "Tcl", "Node", "C"):
            with self.subTest(title):
                self.assert_recipe_uses_pool(ran[title])

    def test_readme_works(self):
        self.assertTrue(self.run_section("".join(sections_of("README.md").values())))
