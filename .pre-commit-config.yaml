# The hooks use the tools that `make lint` installs, so that they agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^qcodes_fluxcal/
        pass_filenames: false
      - id: import-direction
        name: import direction
        entry: .venv/bin/lint-imports
        language: system
        files: ^qcodes_fluxcal/
        pass_filenames: false
