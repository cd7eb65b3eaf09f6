from gstar_service.cli import app

app(prog_name="gstar")
