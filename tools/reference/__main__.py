"""`python -m tools.reference` brings the generated files up to date."""

from tools.reference import ROOT, generated_files

for path, text in generated_files().items():
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")
        print(f"Wrote {path.relative_to(ROOT)}")
