PYTHON ?= python3
CARGO_TARGET_DIR ?= target
TOOL = $(PYTHON) scripts/tools.py
export PYTHON
export PYTHONDONTWRITEBYTECODE = 1

.PHONY: demo test lint test-install

demo:
	cargo build --locked
	@$(PYTHON) scripts/demo.py $(CARGO_TARGET_DIR)/debug/cedargate

test:
	cargo test --locked

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	"$$($(TOOL) ruff)" check --no-cache scripts
	"$$($(TOOL) ruff)" format --no-cache --check scripts
	"$$($(TOOL) node)" "$$($(TOOL) js)/node_modules/oxlint/bin/oxlint" --deny-warnings tests/js
	mypy="$$($(TOOL) mypy)" && PYTHONPATH="$${mypy%/mypy/*}" $(PYTHON) -m mypy --strict --cache-dir target/mypy scripts

# Installs the committed HEAD from git and from the packaged crate, and runs each elsewhere.
test-install:
	sh scripts/test-install.sh
