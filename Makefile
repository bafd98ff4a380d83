PYTHON ?= python3
CARGO_TARGET_DIR ?= target
TOOL = $(PYTHON) scripts/tools.py
export PYTHON
export PYTHONDONTWRITEBYTECODE = 1

.PHONY: demo test lint bench test-install

demo:
	cargo build --locked
	@$(PYTHON) scripts/demo.py $(CARGO_TARGET_DIR)/debug/cedargate

test:
	cargo test --locked

# PARTS="direct envoy" runs only those.
bench:
	envoy="$$($(TOOL) envoy)" && cvc5="$$($(TOOL) cvc5)" \
	  && ENVOY="$$envoy" CVC5="$$cvc5" cargo bench --locked --bench checks -- $(PARTS)

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	"$$($(TOOL) ruff)" check --no-cache --config scripts/ruff.toml scripts tests
	"$$($(TOOL) ruff)" format --no-cache --config scripts/ruff.toml --check scripts tests
	"$$($(TOOL) node)" "$$($(TOOL) js)/node_modules/oxlint/bin/oxlint" --deny-warnings tests/js src/server/console
	"$$($(TOOL) node)" "$$($(TOOL) js)/node_modules/typescript/bin/tsc" --allowJs --checkJs --strict --noEmit \
	  --target es2023 --module es2022 --lib es2023,dom src/server/console/*.js
	"$$($(TOOL) hadolint)" Dockerfile
	check="$$($(TOOL) check-jsonschema)" && export PYTHONPATH="$${check%/bin/*}" \
	  && $(PYTHON) "$$check" --builtin-schema compose-spec deploy/compose/compose.yaml \
	  && $(PYTHON) "$$check" --builtin-schema github-workflows .github/workflows/*.yml src/cli/init/workflow.yml
	mypy="$$($(TOOL) mypy)" && PYTHONPATH="$${mypy%/mypy/*}" $(PYTHON) -m mypy --strict --cache-dir target/mypy scripts

# Installs the committed HEAD from git and from the packaged crate, and runs each elsewhere.
test-install:
	sh scripts/test-install.sh
