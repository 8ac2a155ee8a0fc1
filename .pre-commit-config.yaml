# The same tools, in the same .venv, as .ci/run. "language: python" only supplies an interpreter.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: python run.py tool ruff check --fix --force-exclude
        language: python
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: python run.py tool ruff format --force-exclude
        language: python
        types: [python]
        require_serial: true
      - id: mypy
        name: mypy
        entry: python run.py tool mypy
        language: python
        files: ^src/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: imports point one way
        entry: python run.py tool lint-imports
        language: python
        files: ^(src/.*\.py|pyproject\.toml)$
        pass_filenames: false
